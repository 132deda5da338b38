"""A model with tables or a sweep, changed by `set` or by an edit in place."""

import shutil
from pathlib import Path

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibm
from tests.ibm.model.ponds import AREAS, EDGES, areas, links, pairs, ponds
from tests.support import TABLES, small_race


@pytest.mark.parametrize("example", ["space_race", "food_chain", "linked_patches", "lotka_volterra"])
def test_set_takes_tables_from_the_current_folder(cli, example):
    for name in "named_edges.csv", "degrees.csv":
        shutil.copy(TABLES / name, name)
    short = ["--set", "run.duration=0.01", "--replicates", 1, "--no-check", "--force", "-o", "a.h5"]
    assert cli("run", example, "--set", "space.edges=named_edges.csv", *short)[0] == 0
    assert pairs(ibm.load("a.h5")) == pairs(ponds(edges=EDGES))
    assert cli("run", "a.h5", "--set", "space.coordinates=degrees.csv", "--set", "space.cutoff=200", *short)[0] == 0
    assert pairs(ibm.load("a.h5")) == {"ab"}
    assert pairs(ibm.load(example).set({"space.edges": "named_edges.csv"})) == pairs(ponds(edges=EDGES))


def test_set_can_mend_how_a_files_tables_are_read(cli):
    Path("m.toml").write_text(f'[species.x]\ninitial = 1\n[space]\nedges = "{TABLES}/other_headings.csv"')
    assert pairs(ibm.load("m.toml", {"space.columns.from": "pop1", "space.columns.to": "pop2"})) == {"12", "23"}


def test_new_links_keep_values_with_their_patches():
    built = ponds(edges=EDGES, table="named_sites.csv").set({"space.edges": {"from": ["South"], "to": ["Mill"]}})
    assert (areas(built), len(links(built))) == (AREAS, 2)
    start = ponds(edges=EDGES, initial={"total": 5, "patch": "South"})
    moved = start.set({"space.edges": networkx.DiGraph([("South", "West")])})
    assert (moved.landscape.names, moved.initial[0]["patch"], len(links(moved))) == (["South", "West"], 0, 1)


@given(st.permutations(list(AREAS)))
def test_setting_a_tables_names_reorders_the_patches(order):
    model = ponds(initial={"total": 3, "patch": "Mill"}, edges="named_edges.csv", table="named_sites.csv")
    model = model.set({"sweep.area": [model.parameters["area"]]})
    changed = model.set({"space.names": order[::-1]}).set({"space.names": order})
    assert list(changed.landscape.names) == order
    assert areas(changed) == areas(changed.point(0)) == AREAS
    assert links(changed) == links(model)
    assert changed.initial == [{"total": 3, "patch": order.index("Mill")}]


def test_other_changes_of_names_rename_by_position_with_a_warning(caplog):
    written = ponds(area=[1, 2], topology="ring", names=["A", "B"])
    assert areas(written.set({"space.names": ["C", "D"]})) == {"C": 1, "D": 2}
    assert not caplog.messages
    assert areas(written.set({"space.names": ["B", "A"]})) == {"B": 1, "A": 2}
    assert "'B' has the values and links that 'A' had" in caplog.text
    edited = ponds(edges="named_edges.csv", table="named_sites.csv")
    edited.document["space"]["names"].reverse()
    caplog.clear()
    assert areas(edited) != AREAS
    assert "renamed by position" in caplog.text


def test_a_table_named_in_an_edit_is_read_once(saved):
    model = ponds(topology="ring", names=["A", "B"])
    model.document["space"]["table"] = path = saved("site,area|B,5|A,7")
    assert areas(model) == {"A": 7, "B": 5}
    path.unlink()
    model.parameters["area"] = 100
    assert model.resolved.parameters["area"] == 100


def test_an_edit_ends_the_sweep_of_its_key_though_the_sweep_was_never_looked_at():
    model = small_race(**{"sweep.theta": [0.1, 0.2]})
    model.parameters["theta"] = 0.5
    assert (model.points, model.point(0).parameters["theta"]) == (1, 0.5)
