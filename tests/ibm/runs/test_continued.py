"""A run that continues an earlier result has random streams of its own."""

import shutil

import numpy as np
import pytest
from scipy import stats

import ibm
from tests.support import ROOT, assert_distribution, assert_mean, model

RUN = {"replicates": 4000, "record_patches": 4000, "histogram": False}


def in_turn(runs, initial, rates, **options):
    """The counts after so many runs, all with one seed."""
    for _ in range(runs):
        result = ibm.simulate(model({"x": {"initial": initial, **rates}}, **options, **RUN))
        initial = {"result": result}
    return result["total"].values[:, -1, 0].astype(int)


@pytest.mark.parametrize("runs", [2, 3])
@pytest.mark.parametrize("seeds", [{}, {"environment_seed": 9}])
def test_catastrophes_strike_as_in_one_run(runs, seeds):
    counts = in_turn(runs, 10, {}, events=[{"rate": 0.1, "remove": {"x": 1}}], times=[5], **seeds)
    assert_distribution(counts.tolist(), {10: np.exp(-runs / 2), 0: 1 - np.exp(-runs / 2)})


def test_births_and_deaths_have_the_distribution_of_one_run(method):
    """A critical birth-death process from one individual is geometric, given that it survives (Kendall 1948)."""
    counts, ratio = in_turn(2, 1, {"birth": 1, "death": 1}, method=method), 2 / 3
    exact = {0: ratio} | {n: (1 - ratio) ** 2 * ratio ** (n - 1) for n in range(1, 200)}
    assert_distribution(counts.tolist(), exact)


def test_weather_without_memory_has_the_distribution_of_one_run():
    """Three arrive in each of four years, on average, if that year's draw is positive."""
    weather = [{"every": 1, "set": {"z": {"mean": 0, "sd": 1}}}]
    counts = in_turn(2, 0, {"immigration": "3 * step(z)"}, parameters={"z": 0}, events=weather, times=[2])
    years = np.arange(5)
    exact = {n: stats.binom.pmf(years, 4, 0.5) @ stats.poisson.pmf(n, 3 * years) for n in range(80)}
    assert_distribution(counts.tolist(), exact)


def test_treatments_share_their_weather_and_repeat_from_their_files(tmp_path):
    def treatment(initial, death):
        storms = [{"rate": 3, "add": {"storms": 1}}]
        return model({"x": {"initial": initial, "death": death}, "storms": {}}, events=storms, **RUN)

    first = ibm.simulate(treatment(20, 0.1), tmp_path / "first.h5")
    mild, harsh = (ibm.simulate(treatment({"result": first}, d), tmp_path / f"{d}.h5") for d in (0.1, 2))
    before, *after = (result["total"].values[:, -1, 1] for result in (first, mild, harsh))
    assert (after[0] == after[1]).all()
    assert_mean((before - 3) * (after[0] - 3), 0)
    assert ibm.simulate(tmp_path / "2.h5")["total"].equals(harsh["total"])
    assert ibm.load(harsh).set({"species.x.initial.result": harsh}).initial[0]["generation"] == 2
    assert ibm.simulate(ibm.load(harsh).set({"species.x.initial": 20}))["total"][..., 1].equals(first["total"][..., 1])


def test_a_continued_run_of_version_0_6_repeats_and_resumes_with_a_warning(tmp_path, caplog):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "format_2_continued.h5", tmp_path / "old.h5")
    stored = ibm.open_result(path).load()
    assert ibm.simulate(path)["total"].equals(stored["total"])
    assert ["reuses that run's random numbers" in message for message in caplog.messages] == [True]
    caplog.clear()
    as_read_today = ibm.load(path, {"species.x.initial.generation": 1, "run.replicates": 5})
    assert ibm.simulate(as_read_today, path, resume=True)["total"][:3].equals(stored["total"])
    assert "reuses that run's random numbers" in caplog.text
