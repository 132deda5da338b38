"""Each source of thinning's rows on its own, and the machine code of fresh ones."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import stats

import ibm
from analytics.io.errors import InputError
from benchmarks.any_model import any_model
from ibm.ensemble import compiling, machine_code, worker
from ibm.ensemble.task import Task
from ibm.kernel.intrinsics import call_row_code
from ibm.kernel.plan import BOXED, CACHED, FRESH
from tests.analytics.process.test_formula import formulas
from tests.changing import WORLDS
from tests.ibm.kernel.test_journeys import EVERY, exact
from tests.ibm.kernel.test_parts import patch_rates
from tests.journeys import SYSTEMS
from tests.support import P_VALUE, assert_distribution, assert_mean, configurations, model, rivals

SOURCES = pytest.mark.parametrize("rows", [CACHED, BOXED, FRESH], ids=["auto-cached", "auto-boxed", "auto-fresh"])
run_code = njit(lambda *arguments: call_row_code(*arguments))


@SOURCES
@pytest.mark.parametrize("name", ["ring and pool", "all together", "kernel by area"])
def test_each_source_follows_the_master_equation(rows, name, monkeypatch):
    monkeypatch.setattr(compiling, "ROWS", rows)
    result = ibm.simulate(SYSTEMS[name].model(**EVERY))
    assert_distribution(configurations(result), exact(name))


@SOURCES
@pytest.mark.parametrize("name", ["seasons", "reactions", "catastrophes"])
def test_each_source_follows_a_changing_world(rows, name, monkeypatch):
    monkeypatch.setattr(compiling, "ROWS", rows)
    result = ibm.simulate(WORLDS[name].model(**EVERY))
    assert_distribution(configurations(result), WORLDS[name].exact)


@pytest.mark.parametrize("count", [6, 30])
def test_machine_code_changes_no_path(count, monkeypatch):
    many = rivals(count, duration=20, count_events=True)
    running = worker.Worker(many.resolved)
    running.run(Task(0, 0, 1), math.inf)
    assert running.code is not None
    compiled = ibm.simulate(many)
    monkeypatch.setattr(worker, "row_code", lambda *_: None)
    xr.testing.assert_identical(ibm.simulate(many), compiled)
    assert compiled["process_events"].values[0, -1].sum() == compiled["events"].item()


def test_many_neutral_species_share_out_the_total_of_one():
    """All together they are one logistic species, and every one of them is as likely to be lost first."""
    pooled = model({"x": {"initial": 48, "birth": 1, "death": "x / 48"}}, duration=2, replicates=1500, method="direct")
    result = ibm.simulate(rivals(24, duration=2, replicates=1500).set({"space.patches": 1}))
    totals = result["total"].values[:, -1].sum(axis=1)
    assert stats.ks_2samp(totals, ibm.simulate(pooled)["total"].values[:, -1, 0]).pvalue > P_VALUE
    assert stats.chisquare(np.bincount(np.nanargmin(result["first_extinction_time"].values, axis=1))).pvalue > P_VALUE
    assert ((result["total"].values[:, -1] == 0) == np.isfinite(result["extinction_time"].values)).all()


def test_fresh_rows_name_a_bad_rate_and_stop_at_the_cap():
    growing = rivals(6, duration=50, max_population=3000).set({"species.s1.birth": 30})
    result = ibm.simulate(growing)
    assert result["status"].item() == 2
    with pytest.raises(InputError, match="species.s2.birth is -0.5 .* s1 = 41,"):
        ibm.simulate(growing.set({"species.s2.birth": "min(1, 40.5 - s1)", "species.s2.immigration": 99}))


@settings(max_examples=40)
@given(formulas(["x", "y", "a"]), st.floats(-3, 3))
def test_machine_code_gives_the_interpreters_numbers_or_none(text, value):
    try:
        species = {"x": {"death": f"a * 0 + {text}"}, "y": {"immigration": "0.7 - 0.07 * x * 5"}}
        compiled = compiling.compile_model(model(species, parameters={"a": [value]}).resolved)
    except InputError:
        return
    if not (code := machine_code.row_code(compiled.plan, compiled.registers)):
        return
    for counts in (0, 0), (1, 0), (1, 3), (2, 1):
        patch, rates, row = compiled.plan.start.fixed[0].copy(), np.zeros(2), np.zeros(3)
        patch[:2] = counts
        total = patch_rates(compiled.plan.program, compiled.registers.copy(), patch, rates)
        if run_code(np.uint64(code.address), patch, compiled.registers, row, 0):
            assert counts[0] != 2  # There the second rate is a residue of rounding.
            assert row.tolist() == [total, *rates.cumsum()]


@pytest.mark.as_shipped
def test_a_small_start_hands_over_to_thinning():
    """A birth process from one founder is geometric. Most replicates pass the direct method's first turn."""
    growing = model({"x": {"initial": 1, "birth": 1}}, duration=6, replicates=3000)
    counts = ibm.simulate(growing)["total"].values[:, -1, 0].astype(int)
    assert_distribution(
        (counts // 50).tolist(), dict(enumerate(-np.diff(stats.geom.sf(50 * np.arange(200) - 1, math.exp(-6)))))
    )
    by_direct = ibm.simulate(growing.set({"run.method": "direct"}))["total"].values[:, -1, 0]
    assert ((counts == by_direct) | (by_direct > 128)).all()
    assert (counts != by_direct).mean() > 0.5


@pytest.mark.as_shipped
@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 150))])
def test_auto_and_direct_agree_on_any_model(seed):
    """On a few sums of all totals and counts of events, so that the number of comparisons stays small."""
    run = {"duration": 2, "samples": 2, "replicates": 300, "count_events": True, "histogram": False}
    chosen, found = any_model(seed, most_individuals=1500), []
    for offset, method in enumerate(("auto", "direct")):
        result = ibm.simulate(chosen.set({"run": run | {"method": method, "seed": 2 * seed + offset}}))
        covariances = result["covariance"].values[:, -1].reshape(300, -1)
        found.append([result["total"].values[:, -1], result["process_events"].values[:, -1], covariances])
    for auto, direct in zip(*found):
        weights = np.random.default_rng(seed).uniform(0, 1, auto.shape[1]) / (
            np.vstack([auto, direct]).std(axis=0) + 1e-9
        )
        assert_mean((auto - direct) @ weights, 0)
