"""Censuses. All the data here is simulated, apart from Holland's."""

import numpy as np
import pytest

import analytics
from tests.support import assert_coverage, movement, outside


def test_hollands_arthropods():
    found = analytics.observe(outside("holland.arthropods.txt"), prey="collembola", predator="linyphiidae")
    assert found["means"] == pytest.approx({"collembola": 46.6190, "linyphiidae": 74.6825}, abs=1e-4)
    assert found["raw_covariance"] * 63 / 62 == pytest.approx(-68.2842, abs=1e-4)
    assert found["covariance"] == pytest.approx(-68.2842 * 62 / 63 / 46.6190 / 74.6825, rel=1e-5)


def test_a_census_by_groups():
    census = {
        "Date": ["May"] * 3 + ["may", "June", "June", "June", None],
        "prey": [0, 2, 4, 6, 3, 1, "NA", 1],
        "predator": [1, 1, 3, 3, 0, 2, 1, 1],
    }
    found = analytics.observe(census, by="date", model=movement())
    may, june = found["groups"]
    assert (found["rows_missing"], may["patches"], june["patches"]) == (2, 4, 2)
    assert (may["covariance"], june["covariance"]) == pytest.approx((2 / 6, -1 / 2))
    assert may["variance_to_mean"] == pytest.approx({"prey": 5 / 3, "predator": 1 / 2})
    assert may["predicted"] == analytics.theory(movement(), {"prey": 3, "predator": 2})["covariance"]


def test_the_bootstrap_covers_as_stated():
    """Counts that share a Poisson part of mean 1 have covariance 1."""
    random, hits = np.random.default_rng(1), []
    for _ in range(200):
        prey, predator = random.poisson([[2], [1]], (2, 300)) + random.poisson(1, 300)
        found = analytics.observe({"prey": prey, "predator": predator})
        hits.append(found["interval"][0] < 1 / 6 < found["interval"][1])
    assert_coverage(hits)
    assert found["winner"] == "predator"
