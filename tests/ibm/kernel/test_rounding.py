"""Times and rates that are equal on paper are equal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analytics
import ibm
from tests.support import assert_distribution, configurations, master_equation, model, small_race


def totals(built):
    return ibm.simulate(built)["total"].values.ravel().tolist()


def test_monthly_events_show_in_monthly_samples(method):
    events = [{"at": i / 12, "add": {"x": 1}} for i in range(1, 13)]
    assert totals(model({"x": {}}, events=events, samples=13, method=method)) == list(range(13))


@settings(max_examples=30)
@given(st.integers(2, 60), st.sampled_from([0.1, 0.07, 1 / 3, 1 / 365, 1e-7, 12345.6]))
def test_steps_that_were_added_up_are_the_steps_of_the_samples(steps, step):
    events = [{"at": at, "add": {"x": 1}} for at in np.cumsum([step] * steps)]
    assert totals(model({"x": {}}, events=events, samples=steps + 1, duration=steps * step)) == list(range(steps + 1))


def test_an_event_at_the_end_fires(method):
    assert totals(model({"x": {}}, events=[{"at": 3 * 0.1, "add": {"x": 1}}], duration=0.3, method=method)) == [0, 1]


def test_events_at_one_time_on_paper_apply_in_the_order_written():
    events = [{"at": 3 * 0.1, "counts": {"x": 5}}, {"at": 0.3, "add": {"x": 1}}]
    assert totals(model({"x": {}}, events=events)) == [0, 6]


def test_times_that_really_differ_stay_apart():
    assert totals(model({"x": {}}, events=[{"at": 1, "add": {"x": 1}}], times=[1 - 1e-9, 1 - 1e-14, 1])) == [0, 0, 1]
    assert totals(model({"x": {}}, events=[{"at": 10**14 + 1, "add": {"x": 1}}], times=[10**14, 10**15])) == [0, 1]


def test_the_burn_in_takes_the_sample_at_its_time():
    result = ibm.simulate(small_race(**{"run.samples": 13}))
    assert ibm.validate(result, 1 / 3)["densities"] == ibm.validate(result, 0.3)["densities"]


def test_the_cutoff_takes_the_patch_at_its_distance():
    for start in 0, 6_700_000:
        space = {"coordinates": [[start + i * 0.1, 0] for i in range(9)], "cutoff": 0.1}
        assert len(model({"x": {"initial": 1}}, space=space).landscape.links.target) == 16


@pytest.mark.parametrize(
    ("rate", "level"),
    [
        ("0.7 - 0.07 * a", 10),
        ("0.9 - 0.3 * a", 3),  # This one leaves 1e-16, which would fire in the end.
        ("sqrt(0.7 - 0.07 * a)", 10),
        ("0.7 + -0.0007 * a", 1000),
        ("r * (1 - a / 10000) - 0.001 * r", 9990),
    ],
)
@pytest.mark.parametrize("r", [3, [3, 0.1, 7]])
def test_a_rate_that_is_zero_to_rounding_is_zero(method, rate, level, r):
    species, space = {"a": {"initial": 1, "birth": rate}}, {"topology": "ring", "patches": 3}
    assert totals(model(species, space=space, parameters={"r": r}, duration=1e18, method=method)) == [3, 3 * level]


def test_a_crowded_patch_at_such_a_limit_stays_exact(method):
    species = {"a": {"initial": 98, "birth": "0.7 - 0.007 * a", "death": 0.01}}
    exact = master_equation(
        ((98,),), lambda _, x: [(x[0] * (100 - x[0]) * 0.007, [((0, 0), 1)]), (x[0] * 0.01, [((0, 0), -1)])], 9
    )
    result = ibm.simulate(model(species, duration=9, replicates=4000, record_patches=4000, method=method))
    assert_distribution(configurations(result), exact)


def test_constants_and_the_theory_round_alike():
    species = {"a": {"initial": 1, "birth": "0.7 - 0.07 * a", "death": "0.3 - 0.1 - d"}}
    built = model(species, parameters={"d": 0.2}, duration=200)
    assert totals(built) == [1, 10]
    assert analytics.master_equation(built, [200])["density"].item() == pytest.approx(10, abs=1e-5)


@pytest.mark.parametrize(
    "rate", ["0.7 - 0.07000000001 * a", "1e-20 * (9.5 - a)", "999999999999990 - (a + 999999999999981)"]
)
def test_a_truly_negative_rate_still_stops_the_run(method, rate):
    with pytest.raises(ibm.InputError, match="species.a.birth is -"):
        ibm.simulate(model({"a": {"initial": 10, "birth": rate}}, method=method))
