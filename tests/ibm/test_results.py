"""The result file, and what is read from it."""

import csv
import io
import shutil
from collections import Counter

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import ibm
from ibm.store import reading
from tests.support import ROOT, SIGMAS, assert_coverage, model, movement, per_capita, product_form, small_race

FIXTURE = ROOT / "tests" / "fixtures" / "format_1.h5"


def test_summaries_agree_with_the_counts(method):
    result = ibm.simulate(small_race(**{"run.record_patches": 6, "run.method": method}))
    counts = result["counts"].values
    deviations = counts - counts.mean(axis=2, keepdims=True)
    np.testing.assert_array_equal(result["total"], counts.sum(axis=2))
    np.testing.assert_allclose(
        result["covariance"], np.einsum("rtpa,rtpb->rtab", deviations, deviations) / 16, atol=1e-12
    )
    expected = Counter((t, *counts[r, t, p]) for r, t, p in np.ndindex(counts.shape[:3]))
    entries = zip(
        result["histogram_time_index"].values, result["histogram_state"].values, result["histogram_patches"].values
    )
    assert {(t, *state): patches for t, state, patches in entries} == expected


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("changes", [{}, {"sweep": {"space.topology": ["ring", "line"]}, "run.record_patches": 0}])
def test_the_file_is_netcdf_and_equals_the_result_in_memory(tmp_path, engine, changes):
    race = small_race(**changes)
    in_memory = ibm.simulate(race)
    xr.testing.assert_identical(ibm.simulate(race, tmp_path / "out.h5"), in_memory)
    with xr.open_dataset(tmp_path / "out.h5", engine=engine) as plain:
        xr.testing.assert_identical(plain, in_memory.drop_dims("entry"))
    with xr.open_dataset(tmp_path / "out.h5", engine=engine, group="histogram") as histogram:
        np.testing.assert_array_equal(histogram["state"], in_memory["histogram_state"])


def test_format_1_still_opens_whole():
    stored = ibm.open_result(FIXTURE)
    assert stored.attrs["format_version"] == 1
    assert dict(stored["counts"].sizes) == {"point": 2, "recorded_replicate": 3, "time": 3, "patch": 3, "species": 2}
    assert stored["patch"].values.tolist() == ["A", "B", "C"]
    xr.testing.assert_equal(stored["counts"].sum("patch").rename(recorded_replicate="replicate"), stored["total"])
    assert stored["histogram_patches"].sum() == 2 * 3 * 3 * 3
    assert ibm.load(FIXTURE).sweep == {"theta": [0.1, 0.3]}
    assert ibm.info(FIXTURE)["events"] == stored["events"].sum()
    assert len(ibm.validate(FIXTURE)["points"]) == 2


def test_files_that_are_not_ours_or_are_newer(tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(FIXTURE.read_bytes()[:3000])
    with h5py.File(shutil.copy(FIXTURE, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    for name, words in (
        ("other", "not a spacerace result"),
        ("cut", "damaged"),
        ("newer", "needs a newer"),
        ("none", "cannot be read"),
    ):
        with pytest.raises(ibm.InputError, match=words):
            ibm.info(tmp_path / f"{name}.h5")


def test_validate_averages_replicates_in_any_chunks(monkeypatch, tmp_path):
    result = ibm.simulate(small_race(**{"run.replicates": 9}), tmp_path / "out.h5")
    means = per_capita(result)[:, 1:].mean(axis=1)
    found = ibm.validate(result, burn_in=0.2)["covariance"]
    assert (found["simulated"], found["standard_error"]) == pytest.approx((means.mean(), stats.sem(means)))
    n, p = (result["total"].values[:, 1:] / 16).T
    formula = (6 * np.exp(-0.3 * n) - 0.3 * np.exp(0.3 * p)) / (2 + np.exp(0.3 * p) + 20 * np.exp(-0.3 * n))
    assert found["first_order"] == pytest.approx(formula.mean())
    monkeypatch.setattr(reading, "CHUNK", 1)
    chunked = ibm.validate(tmp_path / "out.h5", burn_in=0.2)["covariance"]
    assert chunked | {"interval": 0} == pytest.approx(found | {"interval": 0})


LONG = {"duration": 60, "samples": 121, "replicates": 40}
CLUMP = {"total": 300, "patch": 0}


@pytest.mark.parametrize(
    ("race", "verdict", "diagnoses"),
    [
        (movement(0.05, patches=256, **LONG), "holds", set()),
        (movement(0.3, patches=256, **LONG), "off", set()),
        (movement(0.05, patches=32, duration=4, samples=3, replicates=3), "undecided", {"too_few_replicates"}),
        (movement(0.05, patches=3, **LONG | {"replicates": 2000}), "other cause", {"few_patches"}),
        (
            movement(0.01, 20, CLUMP, CLUMP, "ring", 100, duration=10, samples=21, replicates=100),
            "other cause",
            {"not_stationary"},
        ),
        (
            movement(0.05, patches=256, **LONG).set(
                {"species.prey.death": "3 * predator", "species.prey.immigration": 20}
            ),
            "other cause",
            {"births_and_deaths_not_slow"},
        ),
    ],
    ids=["holds", "off", "few replicates", "few patches", "not stationary", "fast deaths"],
)
def test_the_verdict_tells_causes_apart(race, verdict, diagnoses):
    found = ibm.validate(ibm.simulate(race))
    assert (found["verdict"], set(found["diagnoses"])) == (verdict, diagnoses)


@pytest.mark.parametrize(
    ("race", "name"),
    [
        (movement(0.5, 20, 1, 1, "ring", 4, **LONG), "few_patches"),
        (movement(patches=1000, duration=0.2, samples=5, replicates=60), "time_dependent"),
        (
            ibm.load(
                "space_race_2015",
                {"k": 0.5, "space.patches": 3000, "run.duration": 2, "run.samples": 9, "run.replicates": 20},
            ),
            "time_dependent",
        ),
        (movement(patches=500, duration=20, samples=21, replicates=20), "infinite_pool"),
    ],
)
def test_validate_picks_the_exact_answer_that_fits(race, name):
    found = ibm.validate(ibm.simulate(race))
    covariance, histogram = found["covariance"], found["histogram"]
    assert found["exact_method"] == name
    assert abs(covariance["simulated"] - covariance["exact"]) < SIGMAS * covariance["standard_error"]
    assert histogram["exact"] < min(1.5 * histogram["noise"], histogram["poisson"] / 2)


def test_validate_reports_what_it_cannot_do():
    dying = small_race(**{"species.predator.death": 6, "run.duration": 3, "run.replicates": 20})
    result = ibm.simulate(dying)
    found = ibm.validate(result)
    assert 0 < found["replicates"]["extinct"] == result["extinction_time"].notnull().any("species").sum()
    assert "lost a species" in str(found)
    assert "needs two species" in ibm.validate(ibm.simulate(model({"x": {"initial": 1}})))["statement"]
    uneven = ibm.validate(ibm.simulate(small_race(**{"space.topology": "line", "theta": [0.1] * 16})))
    assert uneven["covariance"]["exact"] is None is not uneven["covariance"]["simulated"]
    assert "differs by patch" in " ".join(uneven["notes"])
    assert "evenly linked" in " ".join(uneven["notes"])


def test_intervals_cover_a_known_value():
    """Every point is the same model with its own seed."""
    race = movement(0.5, 20, 1, 1, "ring", 3, duration=20, samples=41, replicates=10, histogram=False, record_patches=0)
    points = ibm.validate(ibm.simulate(race.set({"sweep": {"theta": [0.5] * 300}})), burn_in=5)["points"]
    hits = [low < 0.1792353 < high for low, high in (point["covariance"]["interval"] for point in points)]
    print(np.mean(hits))
    assert_coverage(hits)


RING_AND_POOL = [  # theta, density, patches; then C and its standard error on the ring and in the pool.
    (0.5, 3, 15, (-0.00615, 8e-5), (-0.00280, 7e-5)),
    (0.3, 3, 15, (0.06383, 8e-5), (0.06423, 5e-5)),
    (0.5, 1, 15, (0.21110, 12e-5), (0.20978, 12e-5)),
    (0.3, 3, 128, (0.06555, 15e-5), (0.06628, 8e-5)),
]


@pytest.mark.parametrize(("theta", "density", "patches", "ring", "pool"), RING_AND_POOL)
def test_ring_against_pool(theta, density, patches, ring, pool):
    decisive = (theta, density) == (0.5, 3)
    race = movement(theta, 20, density, density, "ring", patches, duration=1500, samples=1501, histogram=False)
    found = ibm.compare(race.set({"run.replicates": 150 if decisive else 10}), burn_in=300, margin=0.001)
    for run, (expected, known_to) in zip(found["topologies"].values(), (ring, pool)):
        assert abs(run["covariance"] - expected) < SIGMAS * np.hypot(run["standard_error"], known_to)
    assert found["verdict"] == "different" or not decisive


def test_equivalence_takes_evidence(tmp_path):
    race = product_form(topology="ring", patches=15, duration=400, samples=401, replicates=4)
    few = ibm.compare(race, margin=0.003)
    assert few["verdict"] == "undecided"
    assert few["differences"][0]["more_replicates"] > 4
    many = ibm.compare(race.set({"run.replicates": 300}), ["ring", "global"], tmp_path / "both", margin=0.003)
    assert many["verdict"] == "equivalent"
    assert sorted(path.name for path in (tmp_path / "both").iterdir()) == ["compare.png", "global.h5", "ring.h5"]


def test_a_ring_relaxes_later_than_the_pool():
    ring, pool = ibm.compare(ibm.load("figure6", {"run.replicates": 400}))["topologies"].values()
    assert 0 < 2 * pool["relaxation_time"] < ring["relaxation_time"] < 30
    assert ring["persistence"]["share"] == 1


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


def exported(result, table):
    file = io.StringIO()
    ibm.export(result, file, table)
    return list(csv.DictReader(io.StringIO(file.getvalue())))


def test_exports_hold_the_results_numbers():
    result = ibm.simulate(small_race(sweep={"theta": [0.1, 0.3]}))

    def column(table, name, **where):
        return [float(row[name]) for row in exported(result, table) if where.items() <= row.items()]

    assert column("trajectories", "total") == result["total"].values.ravel().tolist()
    assert column("counts", "count", theta="0.3") == result["counts"][1].values.ravel().tolist()
    assert column("histograms", "patches") == result["histogram_patches"].values.tolist()
    assert column("replicates", "events", species="prey") == result["events"].values.ravel().tolist()
    assert column("covariances", "per_capita_covariance") == pytest.approx(per_capita(result).ravel())
    assert set(column("survival", "survival", species="prey")) == {1}
    assert column("correlation", "correlation", distance="0", species="prey", other_species="prey") == pytest.approx(
        [1, 1]
    )
    means = result["total"].sel(species="prey").mean("replicate").values.ravel() / 16
    assert column("summaries", "mean", quantity="density", species="prey") == pytest.approx(means)


def test_users_names_stay_text(tmp_path):
    species = {"=cmd()": {"initial": 2, "emigration": 1}, "_$\\frac{$": {"initial": 2, "emigration": 1}}
    result = ibm.simulate(model(species, space={"topology": "ring", "names": ["@a", "b"]}, replicates=2))
    assert [exported(result, "counts")[0][key] for key in ("patch", "species")] == ["'@a", "'=cmd()"]
    ibm.plot(result, tmp_path / "out.svg")
    assert "_$\\frac{$ in a patch" in (tmp_path / "out.svg").read_text()
