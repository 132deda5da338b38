"""C against exact values, to a standard error of 1e-4. Run: make verify"""

import numpy as np
import pytest

import ibm
from tests.support import assert_mean, model, movement, per_capita, reference

pytestmark = pytest.mark.long
TARGET = 1e-4
STATIONARY = {(row["amplitude"], row["theta"], row["N"], row["P"]): row["exact"] for row in reference("stationary")}


def check(race, expected, batch):
    """Add replicates until the standard error is small enough. When to stop does not depend on the mean."""
    means = []
    while len(means) < 20 or np.std(means, ddof=1) / np.sqrt(len(means)) > TARGET:
        more = {
            "run.first_replicate": len(means),
            "run.replicates": batch,
            "run.record_patches": 0,
            "run.histogram": False,
        }
        means += per_capita(ibm.simulate(race.set(more))).mean(axis=1).tolist()
    print(f"C = {np.mean(means):.5f} ± {assert_mean(means, expected):.5f}, exact {expected:.5f}")


@pytest.mark.parametrize("topology", ["ring", "global"])
@pytest.mark.parametrize("row", reference("few_patches")[::4], ids=lambda row: f"{row['theta']}-{row['patches']:.0f}")
def test_few_patches(method, row, topology):
    start, times = {"total": row["total_of_each_species"]}, np.arange(100, 50_000) / 5
    check(
        movement(row["theta"], 20, start, start, topology, row["patches"], method=method, times=times),
        row[topology],
        20,
    )


@pytest.mark.parametrize("case", [(20, 0.3, 3, 3), (2, 0.5, 3, 3)], ids=str)
def test_a_large_pool(method, case):
    """The pool's finite size shifts C by about C / M, which is below half the standard error."""
    amplitude, theta, prey, predator = case
    race = movement(theta, amplitude, prey, predator, patches=4096, method=method, times=np.arange(50, 400) / 10)
    check(race, STATIONARY[case] * (1 - 1 / 4096), 4)


def test_really_more_than_2_to_the_32_events():
    busy = model({"x": {"initial": 1000, "emigration": 1.1e6}}, space={"topology": "ring", "patches": 4})
    assert ibm.simulate(busy)["events"].item() == pytest.approx(4.4e9, abs=4 * 4.4e9**0.5)
