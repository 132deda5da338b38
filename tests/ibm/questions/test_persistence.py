"""How long species last."""

import numpy as np
import pytest

import ibm
from tests.support import SIGMAS, model


def test_survival_with_censoring():
    found = ibm.survival(
        ibm.simulate(model({"x": {"initial": 1, "death": 1}, "y": {"initial": 1}}, replicates=4000))
    ).sel(species="x")
    assert np.abs(found["survival"] - np.exp(-found["time"])).max() < SIGMAS * 0.5 / 4000**0.5
    assert found["median_time"] == pytest.approx(np.log(2), abs=SIGMAS / 4000**0.5)
    assert found["restricted_mean_time"] == pytest.approx(1 - 1 / np.e, abs=SIGMAS * 0.36 / 4000**0.5)
    assert found["censored"] + found["extinct"] == 4000


def test_capped_replicates_are_censored_where_they_stop():
    species = {"x": {"initial": 1, "death": 1}, "weed": {"immigration": 10}}
    found = ibm.survival(ibm.simulate(model(species, duration=3, samples=601, max_population=10, replicates=4000)))
    assert found["survival"].sel(species="x", time=1.2) == pytest.approx(np.exp(-1.2), abs=SIGMAS * 0.012)
