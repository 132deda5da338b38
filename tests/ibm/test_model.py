"""Model files, overrides, sweeps and landscapes."""

import tomllib

import networkx
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ibm
from ibm.model.files import parse_model
from tests.support import model, outside, small_race


@pytest.mark.parametrize("name", ibm.examples())
def test_the_resolved_model_reads_back_the_same(name):
    example = ibm.load(name)
    assert parse_model(example.to_toml()).document == example.document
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
        ({"space.edges": [[0, 1]]}, 'goes with topology = "graph"'),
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


def landscape(tmp_path, files, **space):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return ibm.Model(
        species={"x": {"emigration": "k"}},
        parameters={"k": 1},
        space=space,
        run={"duration": 1, "seed": 1},
        folder=tmp_path,
    )


MOVES = [[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("key", "text", "more"),
    [
        ("edges", "from,to,weight\nA,B,1\nA,C,1\nC,A,2\n", {}),
        ("edges", "A B 1\nA C 3\n", {}),
        ("edges", "Weight;Source;Target\n0,5;A;B\n1,5;A;C\n9;B;A\n2;C;A\n0;B;C", {"directed": True}),
        ("matrix", ",A,B,C\nA,0,1,3\nB,1,0,0\nC,2,0,0\n", {}),
        ("matrix", "site,C,A,B\nA,3,,1\nB,0,1,0\nC,0,2,0\n", {}),
        ("matrix", "A,B,C,site,notes\n0,1,3,A,wet\n1,NA,0,B,dry\n2,0,,C,dry\n", {}),
        ("matrix", "A,B,C\n0,1,3\n1,0,0\n2,0,0\n", {}),
        ("distances", "A\tB\tC\nA\t0\t3\t1\nB\t3\t0\t4\nC\t1\t4\t0\n", {"cutoff": 3, "kernel": "k / distance"}),
        ("coordinates", "name,X,Y,notes\nA,0,0,wet\nB,0,3,\nC,0,-1,dry\n", {"cutoff": 3, "kernel": "1 / distance"}),
    ],
)
def test_every_way_to_give_a_graph(tmp_path, key, text, more):
    built = landscape(tmp_path, {"t.csv": text}, **{key: "t.csv"}, **more)
    assert built.landscape.names == ["A", "B", "C"]
    np.testing.assert_allclose(built.landscape.moves().toarray(), MOVES)
    first = ibm.simulate(built.set({"species.x.initial": 5}), tmp_path / "out.h5")
    (tmp_path / "t.csv").unlink()
    xr.testing.assert_identical(ibm.simulate(tmp_path / "out.h5"), first)
    assert ibm.load(first, {"space.topology": "global"}).landscape.names == ["A", "B", "C"]


def test_networkx_and_isolated_patches(tmp_path):
    graph = networkx.Graph([("A", "B"), ("A", "C", {"weight": 3})])
    graph.add_node("alone")
    moves = landscape(tmp_path, {}, edges=graph).landscape.moves().toarray()
    np.testing.assert_allclose(moves[:3, :3], MOVES)
    assert moves[3].tolist() == [0, 0, 0, 1]


def test_values_by_patch_come_from_a_table_beside_the_model_file(tmp_path):
    (tmp_path / "sites.csv").write_text("site,x,y\nA,0,0\nB,1,0\n")
    (tmp_path / "values.csv").write_text("Site;K;Prey\nb;0,5;7\na;2;1\n")
    (tmp_path / "m.toml").write_text(
        '[parameters]\nk = 1\n[species.prey]\nemigration = "k"\n'
        '[space]\ncoordinates = "sites.csv"\ncutoff = 2\ntable = "values.csv"'
    )
    loaded = ibm.load(tmp_path / "m.toml")
    assert (loaded.parameters["k"], loaded.initial) == ([2, 0.5], [[1, 7]])


SITES = {"sites.csv": "site,x,y\nA,0,0\nB,1,0\n"}


@pytest.mark.parametrize(
    ("files", "space", "words"),
    [
        (
            {"t.csv": "site,x,y\nA,0,0\nB,1,\n"},
            {"coordinates": "t.csv", "cutoff": 1},
            "t.csv, row 3, column 'y': the value is missing",
        ),
        (
            {"t.csv": "site,x,y\nA,0,0\nA,1,1\n"},
            {"coordinates": "t.csv", "cutoff": 1},
            "row 3: patch 'A' is already in row 2",
        ),
        (
            SITES | {"t.csv": "from,to\nA,B\nB,Z\n"},
            {"coordinates": "sites.csv", "edges": "t.csv"},
            "row 3, column 'to': unknown patch 'Z'",
        ),
        (
            {"t.csv": "from,to,weight\nA,B,1\n\nB,C,-2\n"},
            {"edges": "t.csv"},
            "row 4, column 'weight': a weight must not be negative",
        ),
        ({"t.csv": "0,1\n-1,0\n"}, {"matrix": "t.csv"}, "row 2, column 1: must not be negative"),
        (SITES | {"t.csv": "site,k\nA,1\n"}, {"coordinates": "sites.csv", "table": "t.csv"}, "no row for patch 'B'"),
        ({"t.csv": "site,kk\nA,1\n"}, {"table": "t.csv"}, "did you mean 'k'"),
        ({"t.csv": "x,1.5,3\n1.5,0,2\n3,2,0\n"}, {"matrix": "t.csv"}, "row 1, column 1: 'x' is not a number"),
        ({"t.csv": "site,k\nA,1\nB,2\nTotal,3\n"}, {"table": "t.csv"}, "row 4: is a row of totals"),
        (SITES, {"coordinates": "sites.csv"}, "needs a cutoff"),
        (SITES, {"coordinates": "sites.csv", "kernel": "1 - 2 * distance"}, "is -1.0 at distance 1"),
        ({}, {"edges": "missing.csv"}, "missing.csv: cannot be read"),
    ],
)
def test_a_bad_landscape_names_its_row(tmp_path, files, space, words):
    with pytest.raises(ibm.InputError, match=words):
        landscape(tmp_path, files, **space)


def test_the_pika_patches_run_as_they_are():
    path = outside("inter_patch_distances.txt")
    pikas = model({"pika": {"initial": 2, "emigration": 1}}, space={"distances": str(path), "cutoff": 300})
    distances = np.array([line.split("\t") for line in path.read_text().splitlines()], float)
    others = ~np.eye(79, dtype=bool)
    assert ((pikas.landscape.moves().toarray() > 0) == (distances <= 300))[others].all()
    assert (ibm.simulate(pikas)["total"] == 158).all()
