"""Landscapes from tables, lists and graphs."""

import networkx
import numpy as np
import pytest
import xarray as xr

import ibm
from tests.support import model, outside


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
    (tmp_path / "values.csv").write_text("Site;k;Prey\nb;0,5;7\na;2;1\n")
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
