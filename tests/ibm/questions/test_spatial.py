"""Correlation against distance."""

import numpy as np
import pytest

import ibm
from tests.support import model


@pytest.mark.parametrize(
    "space",
    [
        {"topology": "ring", "patches": 8},
        {"topology": "line", "patches": 8},
        {"edges": [[i, (i + 1) % 8] for i in range(8)]},
    ],
)
def test_the_correlation_of_a_known_pattern(space):
    stripes = model({"a": {"initial": [2, 0] * 4}, "b": {"initial": [1, 5] * 4}}, space=space)
    found = ibm.spatial_correlation(ibm.simulate(stripes))["correlation"]
    np.testing.assert_allclose(found.sel(species="a", other_species="a"), (-1.0) ** found["distance"], atol=1e-12)
    np.testing.assert_allclose(found.sel(species="a", other_species="b"), -((-1.0) ** found["distance"]), atol=1e-12)
