"""Results that xarray has selected, sorted or saved again."""

import io
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ibm
from tests.support import small_race

TABLES = ["trajectories", "covariances", "summaries", "replicates", "histograms", "counts", "survival", "correlation"]
STUDY = {"space.patches": 5, "space.names": list("dbcaŁ"), "run.record_patches": 3, "sweep.theta": [0.1, 0.3]}


@pytest.fixture(scope="module")
def result():
    return ibm.simulate(small_race(**STUDY | {"species.predator.birth": 0, "species.predator.death": 3}))


def exported(result, table):
    ibm.export(result, file := io.StringIO(), table)
    return file.getvalue().splitlines()


def answers(result):
    return [exported(result, table) for table in TABLES]


def test_sorting_the_species_changes_no_verdict():
    result = ibm.simulate(small_race())
    assert ibm.validate(result.sortby("species")) == ibm.validate(result)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_no_reordering_changes_a_labelled_answer(result, seed):
    random = np.random.default_rng(seed)
    shuffled = result.isel({dim: random.permutation(size) for dim, size in result.sizes.items()})
    shuffled = shuffled.transpose(*random.permutation(list(result.dims)).tolist())
    assert answers(shuffled) == answers(result)
    assert ibm.info(shuffled) == ibm.info(result)
    xr.testing.assert_identical(ibm.survival(shuffled, point=1), ibm.survival(result, point=1))


@pytest.mark.parametrize(
    ("selection", "tables", "keep"),
    [
        ({"species": ["predator"]}, ["trajectories", "replicates", "counts"], lambda row: row["species"] == "predator"),
        ({"patch": ["c", "d"]}, ["counts"], lambda row: row["patch"] in "cd"),
        ({"time": [1, 0.25]}, ["trajectories", "histograms", "counts"], lambda row: row["time"] in ("1", "0.25")),
        ({"replicate": [4, 2]}, ["trajectories", "replicates"], lambda row: row["replicate"] in "24"),
        ({"point": 1}, TABLES, lambda row: row["theta"] == "0.3"),
    ],
    ids=["species", "patch", "time", "replicate", "point"],
)
def test_labels_follow_a_selection(result, selection, tables, keep):
    for table in tables:
        header, *rows = exported(result, table)
        expected = [row for row in rows if keep(dict(zip(header.split(","), row.split(","))))]
        assert exported(result.sel(selection), table) == [header, *expected]
        assert 0 < len(expected) < len(rows)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.sel(species=["predator"]), "holds only predator, and this needs every species"),
        (lambda r: r.sel(species="prey"), "select with lists"),
        (lambda r: r.where(r.time > 0, drop=True), "has gained the dimension time. Select with sel"),
        (lambda r: r.sel(patch=["a"]), "only some patches"),
        (lambda r: r.drop_vars("patch"), "its patches have no labels"),
        (lambda r: r.drop_vars("species"), "lost its coordinate `species`"),
        (lambda r: r.isel(point=1, drop=True), "lost its coordinate `point`"),
        (lambda r: r.assign_coords(time=r["time"] * 3), "is not one of the run's sample times"),
        (lambda r: r.assign_coords(species=["hare", "lynx"]), "unknown species 'hare'"),
        (lambda r: r.isel(time=[0, 0]), "a label stands twice"),
        (lambda r: r.isel(time=[]), "left it no time"),
        (lambda r: r[["total"]], "it lacks covariance"),
    ],
)
def test_what_cannot_follow_is_refused(result, change, words):
    with pytest.raises(ibm.InputError, match=words):
        ibm.validate(change(result))


def test_the_histogram_of_all_replicates_is_not_passed_off_as_that_of_some(result):
    some = result.sel(replicate=[0, 1])
    with pytest.raises(ibm.InputError, match="it is a sum over all the run's replicates"):
        exported(some, "histograms")
    assert ibm.validate(some, point=0)["histogram"]["poisson"] is None


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4", "scipy"])
def test_a_result_saved_again_gives_the_same_answers(result, tmp_path, engine):
    result.sortby(["species", "patch"]).to_netcdf(tmp_path / "x.nc", engine=engine)
    assert answers(tmp_path / "x.nc") == answers(ibm.open_result(tmp_path / "x.nc")) == answers(result)
    assert ibm.load(tmp_path / "x.nc").document == ibm.load(result).document
    with pytest.raises(ibm.InputError, match="saved again by another program"):
        ibm.simulate(ibm.load(result, {"run.replicates": 9}), tmp_path / "x.nc", resume=True)


def test_a_file_saved_again_with_its_group_is_read_by_its_labels(tmp_path):
    result = ibm.simulate(small_race(), tmp_path / "a.h5")
    with xr.open_dataset(tmp_path / "a.h5") as root, xr.open_dataset(tmp_path / "a.h5", group="histogram") as group:
        root.load().isel(time=slice(None, None, -1)).to_netcdf(tmp_path / "b.h5")
        with pytest.raises(ibm.InputError, match="it was not saved with these data"):
            exported(tmp_path / "b.h5", "histograms")
        group.to_netcdf(tmp_path / "b.h5", "a", group="histogram")
    assert answers(tmp_path / "b.h5") == answers(result)


def test_a_large_result_keeps_its_own_numbers_or_says_that_it_cannot(tmp_path, monkeypatch):
    large = small_race(**{"space.patches": 220_000, "run.duration": 1e-3, "run.replicates": 1})
    monkeypatch.chdir(tmp_path)
    closed = ibm.simulate(large, "a.h5")
    assert (tmp_path / "a.h5").stat().st_size > 2**24
    still_open, pickled = ibm.open_result("a.h5"), pickle.dumps(closed)
    closed.close()
    monkeypatch.chdir(tmp_path.parent)
    with pickle.loads(pickled) as unpickled:
        assert unpickled["total"][0, 0, 0] == 660_000
    ibm.simulate(large.set({"species.prey.initial": 1}), tmp_path / "a.h5", force=True).close()
    assert still_open["total"][0, 0, 0] == 660_000
    with pytest.raises(ibm.InputError, match="has changed since this result was opened"):
        closed["total"].load()
