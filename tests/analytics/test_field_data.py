"""Fits and censuses. All the data here is simulated, apart from Holland's."""

import numpy as np
import pytest
from scipy import stats

import analytics
from analytics.formula import evaluate, parse
from analytics.likelihood import CURVES
from analytics.statistics import Mean, difference, kaplan_meier
from tests.support import assert_coverage, movement, outside

X = np.repeat([0.0, 1, 2, 3, 4, 6, 8, 10], 4)
TRUTHS = {
    "constant": ([0.7], "independent"),
    "linear": ([0.2, 0.1], "increasing, linear"),
    "exponential": ([0.2, 1.5, -0.4], "decreasing, decelerating"),
    "power": ([0.1, 0.02, 2], "increasing, accelerating"),
    "sigmoid": ([0.2, 1.5, 1.2, 4.5], "increasing, sigmoid"),
}


def simulated(curve, kind, random, size=60):
    rates = CURVES[curve](X, np.array(TRUTHS[curve][0]))
    if kind == "rates":
        return {"predators": X, "rate": rates + random.normal(0, 0.4 / size**0.5, len(X))}
    time = np.resize([0.5, 1], len(X))
    return {
        "predators": X,
        "leavers": random.binomial(size, -np.expm1(-rates * time)),
        "total": [size] * len(X),
        "time": time,
    }


@pytest.mark.parametrize("kind", ["rates", "leavers"])
@pytest.mark.parametrize("curve", CURVES)
def test_a_fit_recovers_the_curve(curve, kind):
    fitted = analytics.fit(simulated(curve, kind, np.random.default_rng(1), size=10**6))
    (entry,) = (entry for entry in fitted["fits"] if entry["curve"] == curve)
    truth, shape = TRUTHS[curve]
    assert [p["estimate"] for p in entry["parameters"].values()] == pytest.approx(truth, rel=0.02)
    assert entry["shape"] == shape
    assert entry["delta_aicc"] < 6
    np.testing.assert_allclose(evaluate(parse(fitted["formula"]), {"predator": X}), CURVES[curve](X, truth), rtol=0.02)


@pytest.mark.parametrize("kind", ["rates", "leavers"])
@pytest.mark.parametrize(
    ("curve", "tries"),
    [("exponential", 60), *(pytest.param(c, 150 if c == "sigmoid" else 500, marks=pytest.mark.long) for c in CURVES)],
)
def test_intervals_cover_as_stated(curve, kind, tries):
    random, hits = np.random.default_rng(1), []
    for _ in range(tries):
        parameters = analytics.fit(simulated(curve, kind, random), curves=[curve])["fits"][0]["parameters"]
        bounds = np.array([p["interval"] for p in parameters.values()], float)
        hits.append(~(bounds[:, 0] > TRUTHS[curve][0]) & ~(bounds[:, 1] < TRUTHS[curve][0]))
    print(curve, kind, np.mean(hits, axis=0))
    for column in np.transpose(hits):
        assert_coverage(column)


def test_a_linear_fit_is_ordinary_regression():
    data = simulated("linear", "rates", np.random.default_rng(1))
    (entry,), line = analytics.fit(data, curves=["linear"])["fits"], stats.linregress(X, data["rate"])
    assert entry["parameters"]["b"]["interval"] == pytest.approx(
        stats.t.interval(0.95, 30, line.slope, line.stderr), rel=1e-4
    )
    residuals = data["rate"] - line.intercept - line.slope * X
    assert entry["aicc"] == pytest.approx(-2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum() + 6 + 24 / 28)


def test_theta_is_the_exponent():
    fitted = analytics.fit({"prey": X, "rate": 1 + 20 * np.exp(-0.3 * X)})
    assert (fitted["best"], fitted["theta"]) == ("exponential", pytest.approx(0.3))
    assert fitted["formula"] == "1 + 20 * exp(-0.3 * prey)"


def test_what_the_data_cannot_say_is_said():
    flat = analytics.fit(simulated("constant", "leavers", np.random.default_rng(1)))
    assert any("cannot identify" in warning and "exponential" in warning for warning in flat["warnings"])
    falling = analytics.fit({"prey": X, "rate": 3 - 0.2 * X}, curves=["linear"])
    assert "turns negative at prey = 15" in falling["warnings"][0]
    assert falling["formula"] == "max(0, 3 - 0.2 * prey)"
    two_levels = analytics.fit({"prey": [0, 0, 0, 5, 5, 5, 5], "rate": [1, 1.1, 0.9, 2, 2.1, 1.9, None]})
    assert [entry["curve"] for entry in two_levels["fits"]] == ["linear", "constant"]
    assert two_levels["rows_missing"] == 1


def test_impossible_rows_are_named():
    with pytest.raises(analytics.InputError, match="row 2, column 'leavers': more left than there were"):
        analytics.fit({"prey": [1, 2, 3], "leavers": [1, 9, 1], "total": [5, 5, 5]}, time=1)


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


def test_running_means_and_welchs_interval():
    a, b = np.random.default_rng(1).normal(0, [[1], [3]], (2, 25))
    first, second = Mean(), Mean()
    for part in a[:3], np.array([np.nan]), a[3:]:
        first.add(part)
    second.add(b[:9])
    expected = stats.ttest_ind(a, b[:9], equal_var=False).confidence_interval()
    assert difference(first, second)["interval"] == pytest.approx(list(expected))


def test_kaplan_meier_is_scipys():
    random = np.random.default_rng(1)
    times, happened = random.exponential(size=50).round(1) + 0.1, random.random(50) < 0.7
    expected = stats.ecdf(stats.CensoredData.right_censored(times, ~happened)).sf
    at = np.array([0.55, 1.0, 1.5])
    band = expected.confidence_interval(method="log-log")
    np.testing.assert_allclose(
        kaplan_meier(times, happened, at), [f.evaluate(at) for f in (expected, band.low, band.high)]
    )
