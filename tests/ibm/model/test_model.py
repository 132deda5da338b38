"""Model files, overrides and sweeps."""

import copy
import tomllib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ibm
from ibm.model.files import parse_model
from tests.support import model, small_race


@pytest.mark.parametrize("name", ibm.examples())
def test_the_resolved_model_reads_back_the_same(name):
    example = ibm.load(name)
    assert parse_model(example.to_toml()).document() == example.document
    assert ibm.Model(**tomllib.loads(ibm.example(name))).document == example.document


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"species.prey.initial": -1}, "species.prey.initial: must be a whole number"),
        ({"species.prey.initial": 2.5}, "species.prey.initial: must be a whole number"),
        ({"species.prey.initial": True}, "species.prey.initial: must be a whole number"),
        ({"species.prey.initial": [1, 2]}, "2 entries for 16 patches"),
        ({"species.prey.initial": {"total": 3, "patch": 16}}, "initial.patch: must be a whole number from 0 to 15"),
        ({"species.prey.initial": {"poisson": 1, "total": 2}}, "species.prey.initial: must be"),
        ({"species.prey.initial": 10**15}, "more than 1,000,000,000,000,000 individuals"),
        ({"species.prey.emmigration": 1}, "species.prey.emmigration: unknown key.*did you mean 'emigration'"),
        ({"species.prey.death": "alhpa * predator"}, "species.prey.death: unknown name 'alhpa'; did you mean 'alpha'"),
        ({"species.prey.death": -1}, "species.prey.death: must be a finite number from 0 up"),
        ({"species.prey.becomes": {"prey": 1}}, "unknown other species"),
        ({"species.pery.death": 1}, "did you mean 'prey'"),
        ({"thta": 1}, "unknown parameter 'thta'; did you mean 'theta'"),
        ({"theta": float("nan")}, "parameters.theta: must be a finite number"),
        ({"space.topology": "rnig"}, "did you mean 'ring'"),
        ({"space.patches": 10**9}, "space.patches: must be a whole number from 1 to 16,777,216"),
        ({"space.topology": "torus", "space.patches": 15}, "make no square"),
        ({"space.edges": [[0, 1]], "space.topology": "ring"}, 'goes with topology = "graph"'),
        ({"run.samples": None, "run.times": [0, 0.5, 0.2]}, "must increase"),
        ({"run.samples": None, "run.times": [-1, 0.5]}, r"run.times\[0\]"),
        ({"run.samples": None, "run.times": [2]}, "after run.duration"),
        ({"events": [{"at": 1, "set": {"kk": 0}}]}, r"events\[0\].set: unknown parameter 'kk'"),
        ({"events": [{"at": 1}]}, r"events\[0\]: needs"),
        ({"sweep": {"thta": [1]}}, "sweep: unknown parameter"),
        ({"sweep": {"space.topology": ["ring", "rung"]}}, r"sweep point 1 \(space.topology = rung\)"),
        ({"sweep": {"run.samples": [3, 4]}}, "cannot be swept"),
        ({"sweep": {"space.edges": ["a.csv"]}}, "cannot be swept"),
        ({"sweep": {"space.patches": [4, 8]}}, "record_patches = 0"),
        ({"sweep": {"k": range(1000), "theta": range(1000)}}, "the limit is 100,000"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ibm.InputError, match=words):
        small_race(**changes)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 20)
    | st.floats()
    | st.sampled_from(["prey", "k", "ring", "graph", "", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["at", "add", "total", "prey", "k"]), inner, max_size=2)
    ),
    max_leaves=6,
)
KEYS = """
k parameters species species.prey species.prey.initial species.prey.death species.prey.becomes space
space.shape space.topology space.patches space.names space.edges space.matrix space.coordinates space.table
space.cutoff run run.times run.duration run.seed run.method events sweep sweep.k
"""


@pytest.mark.parametrize("key", KEYS.split())
def test_any_value_gives_a_model_or_an_error_in_words(key):
    graph = small_race(**{"space.topology": "graph", "space.edges": [[0, 1]]})

    @given(VALUES, st.sampled_from([small_race(), graph]))
    def check(value, base):
        try:
            changed = base.set({key: value})
        except ibm.InputError:
            return
        assert parse_model(changed.to_toml()).to_toml() == changed.to_toml()

    check()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_model_files_as_people_save_them(tmp_path, encoding, newline):
    text = (
        ibm.example("space_race")
        .replace("[space]", "[Space]")
        .replace("initial", "Initial")
        .replace('"ring"', '"Ring"')
    )
    (tmp_path / "m.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert ibm.load(tmp_path / "m.toml").document == ibm.load("space_race").document


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("k = 0,5", "line 2.*decimals with a point"),
        ("k = “a”", "straight"),
        ("k = 2 * x", "quotation marks"),
        ("k = " + "[" * 9999, "nested|TOML"),
    ],
    ids=range(4),
)
def test_broken_toml_names_the_cause(line, words):
    with pytest.raises(ibm.InputError, match=words):
        parse_model(f"[parameters]\n{line}\n")


def test_initial_forms():
    forms = {"a": 2, "b": [5, 0, 1], "c": {"total": 9, "patch": "north"}}
    space = {"topology": "line", "names": ["south", "middle", "north"]}
    result = ibm.simulate(model({name: {"initial": form} for name, form in forms.items()}, space=space))
    assert result["counts"][0, 0].values.T.tolist() == [[2, 2, 2], [5, 0, 1], [0, 0, 9]]
    assert result["patch"].values.tolist() == space["names"]


def test_a_sweep_is_every_combination_and_each_point_runs_alone(tmp_path):
    study = small_race(sweep={"theta": [0.1, 0.3], "space": {"topology": ["ring", "global", "torus"]}})
    result = ibm.simulate(study, tmp_path / "sweep.h5")
    assert result["theta"].values.tolist() == [0.1] * 3 + [0.3] * 3
    assert result["space.topology"].values.tolist() == ["ring", "global", "torus"] * 2
    alone = ibm.simulate(study.point(4))
    assert study.point(4).landscape.topology == "global"
    np.testing.assert_array_equal(result["counts"][4], alone["counts"])
    np.testing.assert_array_equal(
        result["histogram_state"][result["histogram_point"].values == 4], alone["histogram_state"]
    )
    assert study.set({"theta": 0.5}).points == 3


def test_an_edit_in_place_takes_full_effect_and_is_checked(tmp_path):
    race = small_race()
    parameters, prey = race.parameters, race.document["species"]["prey"]
    for k in 5, np.arange(16.0):
        parameters["k"] = k
        xr.testing.assert_identical(ibm.simulate(race), ibm.simulate(small_race(k=k)))
    parameters["k"][3] = 40
    prey["birth"] = 0.1
    race.events.append({"at": 0.5, "add": {"prey": 1}})
    same = small_race(k=parameters["k"], events=race.events, **{"species.prey.birth": 0.1})
    xr.testing.assert_identical(ibm.simulate(race, tmp_path / "a.h5"), ibm.simulate(same))
    assert race.rates == same.rates
    race.run["replicates"] = -1
    with pytest.raises(ibm.InputError, match="run.replicates: must be a whole number"):
        ibm.simulate(race)
    race.run["replicates"] = 2
    del race.document["events"]
    assert "events" not in race.to_toml()


def test_two_loads_share_nothing(tmp_path):
    ibm.simulate(small_race(sweep={"theta": [0.1, 0.2]}), tmp_path / "a.h5")
    first = ibm.load(tmp_path / "a.h5")
    copies = [ibm.load(tmp_path / "a.h5"), ibm.load(first), first.with_seed(1), first.set({})]
    before = first.to_toml()
    first.parameters["k"], first.sweep["theta"][0], first.times[1] = 5, 0.4, 0.3
    assert first.to_toml() != before
    for other in *copies, ibm.load(tmp_path / "a.h5"):
        assert (other.to_toml(), other.times[1]) == (before, 0.25)


def test_an_edit_does_what_set_does():
    study = small_race(sweep={"k": [1, 2], "theta": [0.1, 0.2]})
    twin = copy.copy(study)
    twin.parameters["k"] = 50
    twin.events += [{"at": 0.5, "add": {"prey": 1}}]
    assert twin.to_toml() == study.set({"k": 50, "events": twin.events}).to_toml()
    assert (study.points, twin.points, list(twin.sweep)) == (4, 2, ["theta"])
    twin.run = {"duration": -1}
    assert "run.duration: must be" in repr(twin)


@pytest.mark.parametrize(("sweep", "point"), [({}, 1), ({"k": [1, 2]}, 2), ({"k": [1, 2]}, -1)])
def test_a_point_outside_the_sweep_is_refused(sweep, point):
    with pytest.raises(ibm.InputError, match="point: must be a whole number from 0 to"):
        small_race(sweep=sweep).point(point)
