"""Every patch gets its own values, whatever the order and the headings of the tables."""

import shutil
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import analytics
import ibm
from tests.support import TABLES, saved_as_people_do, small_race, workbook

AREAS = {"North": 10, "South": 20, "Mill": 300}
EDGES = str(TABLES / "named_edges.csv")


def ponds(area=1, initial=1, **space):
    species = {"newt": {"initial": initial, "emigration": "1 / area"}}
    return ibm.Model(
        species=species, parameters={"area": area}, space=space, run={"duration": 1, "seed": 1}, folder=TABLES
    )


def areas(model):
    return dict(zip(model.landscape.names, model.parameters["area"]))


def links(model):
    """The chance of each move between different patches, by their names."""
    moves, name = model.landscape.moves().toarray(), model.landscape.name
    return {(name(a), name(b)): pytest.approx(moves[a, b]) for a, b in zip(*np.nonzero(moves)) if a != b}


def pairs(model):
    return {"".join(sorted(pair)) for pair in links(model)}


def test_a_column_of_names_is_the_key_whatever_its_heading(caplog):
    for edges in (
        "named_edges.csv",
        [["Mill", "North"], ["North", "South"]],
        networkx.Graph([("Mill", "North"), ("North", "South")]),
    ):
        assert areas(ponds(edges=edges, table="named_sites.csv")) == AREAS
    table = pd.DataFrame({"id": [1, 2, 3], "area": AREAS.values(), "Gewässer": AREAS.keys()})
    assert areas(ponds(edges="named_edges.csv", table=table.drop(columns="id"))) == AREAS
    assert not caplog.messages
    assert areas(ponds(edges="named_edges.csv", table=table)) == AREAS


def test_numbered_sites_keep_their_links():
    built = ponds(edges="numbered_edges.csv", coordinates="numbered_sites.csv")
    assert (built.landscape.names, pairs(built)) == (list("1234"), {"12", "23"})


def test_matching_by_row_is_never_silent_when_a_column_could_be_the_key(caplog):
    ponds(edges="named_edges.csv", table={"code": ["N", "S", "M"], "area": [10, 20, 300]})
    assert "is matched to the patches by row. If its column 'code' names them, columns = { patch" in caplog.text
    ponds(edges="named_edges.csv", table={"area": [10, 20, 300]})
    assert "its rows are taken to be Mill, North, South, in that order" in caplog.text
    with pytest.raises(ibm.InputError, match="unknown patch 'Mill'; did you mean 'Mil'"):
        ponds(edges="named_edges.csv", table={"Teich": ["North", "South", "Mil"], "area": [10, 20, 300]})
    two = {"a": ["North", "South", "Mill"], "b": ["Mill", "North", "South"], "area": [10, 20, 300]}
    with pytest.raises(ibm.InputError, match="both 'a' and 'b' hold the patches' names; columns = "):
        ponds(edges="named_edges.csv", table=two)
    assert areas(ponds(edges="named_edges.csv", table=two, columns={"patch": "a"})) == AREAS


def test_patches_left_beside_an_edge_list(caplog):
    assert ponds(patches=256, edges=[[0, 1], [2, 3]]).landscape.patches == 256
    assert "252 patches of 256 are isolated" in caplog.text
    caplog.clear()
    for source in "space_race", small_race():
        assert ibm.load(source, {"space.topology": "graph", "space.edges": [[0, 1], [2, 3]]}).landscape.patches == 4
    assert not caplog.messages


def test_a_frames_index_is_read_as_in_its_csv(tmp_path):
    frame = pd.DataFrame({"area": AREAS})
    frame.to_csv(tmp_path / "t.csv")
    assert areas(ponds(edges=EDGES, table=frame)) == areas(ponds(edges=EDGES, table=tmp_path / "t.csv")) == AREAS


def test_a_number_is_a_position_with_a_warning_if_it_is_also_a_name(caplog):
    graph = networkx.Graph([(2, 1), (1, 0)])
    built = ponds(edges=graph, initial={"total": 5, "patch": 0})
    assert ibm.simulate(built)["counts"][0, 0].sel(patch="2").item() == 5
    (warning,) = caplog.messages
    assert 'position from 0, which is the patch named "2". The patch named "0" is elsewhere' in warning
    caplog.clear()
    named = ponds(edges=graph, initial={"total": 5, "patch": "0"}).set({"area": 2})
    assert ibm.simulate(ibm.simulate(named))["counts"][0, 0].sel(patch="0").item() == 5
    assert not caplog.messages


def test_latitudes_and_longitudes_give_metres():
    near = ponds(coordinates="degrees.csv", cutoff=200)
    assert pairs(near) == {"ab"}
    weights = links(near.set({"space.cutoff": 556.5, "space.kernel": "distance"}))
    assert weights["a", "b"] == 111.195 / (111.195 + 555.975)
    assert ibm.load(ibm.simulate(near)).document == near.document
    assert ibm.spatial_correlation(ibm.simulate(near))["distance"][1] == pytest.approx(111.195, abs=1e-3)
    date_line = {"site": ["a", "b"], "Lat (deg)": [0, 0], "Lon (deg)": [179.9995, -179.9995]}
    assert pairs(ponds(coordinates=date_line, cutoff=112)) == {"ab"}
    with pytest.raises(ibm.InputError, match="row 1, column 'lat': a latitude must be in degrees"):
        ponds(coordinates={"lat": [6_700_000], "lon": [20]}, cutoff=1)


def test_columns_names_other_headings():
    with pytest.raises(ibm.InputError, match='columns = { from = "...", to = "..." }'):
        ponds(edges="other_headings.csv")
    built = ponds(edges="other_headings.csv", columns={"from": "pop1", "to": "pop2", "weight": "length"})
    assert links(built)["2", "3"] == 830 / 1370
    table = {"n": ["a", "b"], "p": [60, 60.001], "q": [20, 20]}
    assert pairs(ponds(coordinates=table, cutoff=1, columns={"patch": "n", "x": "p", "y": "q"})) == {"ab"}
    assert not pairs(ponds(coordinates=table, cutoff=1, columns={"patch": "n", "latitude": "p", "longitude": "q"}))
    with pytest.raises(ibm.InputError, match="space.columns.patch: no table .* has a column 'nn'"):
        ponds(coordinates=table, cutoff=1, columns={"patch": "nn", "x": "p", "y": "q"})


def test_patches_without_coordinates_are_counted_or_dropped(caplog):
    with pytest.raises(ibm.InputError, match=r'row 3, .* missing, in 1 row in all \(3\); missing = "drop"'):
        ponds(coordinates="missing_coordinates.csv", cutoff=2)
    assert pairs(ponds(coordinates="missing_coordinates.csv", cutoff=2, missing="drop")) == {"ac"}
    assert "left out for missing values: 1 patch (b)" in caplog.text
    edges, table = [["a", "b"], ["b", "c"], ["c", "a"]], {"site": list("cba"), "area": [3, 2, 1]}
    built = ponds(initial=[7, 8, 9], coordinates="missing_coordinates.csv", edges=edges, table=table, missing="drop")
    assert (areas(built), built.initial, pairs(built)) == ({"a": 1, "c": 3}, [[7, 9]], {"ac"})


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


def test_series_indexes_and_arrays_go_where_lists_and_numbers_do():
    series = pd.Series(AREAS)
    for value in series, series.rename_axis("pond").to_xarray():
        built = ponds(area=value, initial=value, edges=EDGES)
        assert (areas(built), built.initial) == (AREAS, [[300, 10, 20]])
        assert areas(built.set({"area": value * 2})) == {name: 2 * area for name, area in AREAS.items()}
    assert areas(ponds(area=pd.Series({0: 5, 1: 6, 2: 7}), edges=networkx.Graph([(2, 1), (1, 0)]))) == {
        "0": 5,
        "1": 6,
        "2": 7,
    }
    with pytest.raises(ibm.InputError, match="parameters.area: .* no row for patch 'Mill'"):
        ponds(area=series[:2], edges=EDGES)
    plain = {
        "k": 2.5,
        "run.times": [0, 0.5],
        "run.samples": None,
        "sweep.theta": [0.1, 0.2],
        "space.patches": 4,
        "alpha": [1, 2, 3, 4],
    }
    for wrap in pd.Series, pd.Index, xr.DataArray, np.array:
        wrapped = {
            key: wrap(value) if isinstance(value, list) else value and xr.DataArray(value)
            for key, value in plain.items()
        }
        assert small_race(**wrapped | {"run.seed": np.array(1)}).document == small_race(**plain).document


def test_the_theory_takes_series_and_arrays_too():
    race, at = small_race(), pd.Series({"predator": 1, "prey": 2})
    assert analytics.theory(race, at, pair=pd.Index(["prey", "predator"])) == analytics.theory(
        race, {"prey": 2, "predator": 1}
    )
    assert analytics.trajectory(race, xr.DataArray([0.0]), start=at.to_xarray()).values.tolist() == [[2, 1]]
    assert analytics.accuracy_map(race, {"prey": xr.DataArray([1, 2])}, np.array(0.1))["prey"].values.tolist() == [1, 2]
    scans = (
        analytics.stability_scan(race, {"theta": values}) for values in ([0.1, 0.2], pd.Series([0.1, 0.2], [7, 8]))
    )
    assert next(scans) == next(scans)


def test_one_workbook_may_hold_every_table(tmp_path):
    workbook(tmp_path / "t.xlsx", sites=[("pond", "area"), *AREAS.items()], links=[("from", "to"), ("Mill", "North")])
    built = ponds(edges=tmp_path / "t.xlsx", table=tmp_path / "t.xlsx", sheet={"edges": "links"})
    assert (areas(built), len(links(built))) == (AREAS, 2)


VALUES = {
    "wide": "pond,area (ha),newt\n-,-,-\n,ha,adults\nNorth,10,0\nSouth,20,2\nMill,300,1\n",
    "patches in columns": "name,North,South,Mill,Total\narea,10,20,300,330\nnewt,0,2,1,3\n",
    "long": "pond,name,value\nMill,area,300\nSouth,newt,2\nNorth,area,10\nSouth,area,20\nMill,newt,1\n",
    "one row for each animal": "tag id,pond,species\n1,South,newt\n2,Mill,newt\n3,South,newt\n",
}


@pytest.mark.parametrize("shape", VALUES)
def test_values_by_patch_in_every_shape_however_they_are_saved(tmp_path, shape):
    (tmp_path / "t.csv").write_text(VALUES[shape])
    for path in tmp_path / "t.csv", *saved_as_people_do(tmp_path / "t.csv"):
        built = ponds(area=pd.Series(AREAS) if "animal" in shape else 1, edges=EDGES, table=path)
        by_name = {
            name.title(): values
            for name, *values in zip(built.landscape.names, built.parameters["area"], *built.initial)
        }
        assert by_name == {"North": [10, 0], "South": [20, 2], "Mill": [300, 1]}, path.name


@pytest.mark.parametrize(
    ("key", "name", "more"),
    [
        ("coordinates", "degrees", {"cutoff": 200}),
        ("coordinates", "missing_coordinates", {"cutoff": 2, "missing": "drop"}),
        ("coordinates", "numbered_sites", {"edges": "numbered_edges.csv"}),
        ("edges", "other_headings", {"columns": {"from": "pop1", "to": "pop2", "weight": "length"}}),
        ("table", "named_sites", {"edges": EDGES}),
    ],
)
def test_landscapes_read_the_same_however_they_are_saved(tmp_path, key, name, more):
    clean = shutil.copy(TABLES / f"{name}.csv", tmp_path / "t.csv")
    for path in saved_as_people_do(clean):
        assert ponds(**{key: path}, **more).document == ponds(**{key: clean}, **more).document, path.name


@settings(max_examples=60)
@given(
    st.integers(0, 2**31),
    st.sampled_from([list("ABCDE"), [1, 2, 3, 4, 5], [0, 1, 2, 3, 4], [7, 70, 12, 300, 41]]),
    st.sampled_from(["patch", "SiteID", "Teich", None]),
    st.sampled_from(["edges", "matrix"]),
    st.booleans(),
)
def test_shuffling_rows_and_columns_changes_no_labelled_answer(tmp_path_factory, seed, names, heading, source, as_csv):
    random, index = np.random.default_rng(seed), pd.Index(names, name=heading)
    weights = pd.DataFrame(random.uniform(1, 2, (5, 5)) * (1 - np.eye(5)), index, names)
    sites = pd.DataFrame(random.uniform(1, 9, (5, 3)), index, ["x", "y", "area"])
    edges = weights.rename_axis(index="from", columns="to").stack().rename("weight").reset_index()
    space = {
        "coordinates": sites[["x", "y"]],
        "table": sites[["area"]],
        source: edges if source == "edges" else weights,
    }
    for key, frame in space.items():
        frame = frame.sample(frac=1, random_state=random)
        if key != "edges" and heading:
            frame = frame.reset_index()
        space[key] = frame = frame.sample(frac=1, axis=1, random_state=random)
        if as_csv:
            space[key] = tmp_path_factory.getbasetemp() / f"{key}.csv"
            frame.to_csv(space[key], index=key != "edges" and not heading)
    built = ponds(**space, **({"directed": True} if source == "edges" else {}))
    labels = [built.landscape.name(patch) for patch in range(5)]
    sites.index = weights.index = weights.columns = list(map(str, names))
    np.testing.assert_allclose(built.parameters["area"], sites.loc[labels, "area"])
    np.testing.assert_allclose(built.landscape.coordinates, sites.loc[labels, ["x", "y"]])
    expected = weights.loc[labels, labels].values
    np.testing.assert_allclose(built.landscape.moves().toarray(), expected / expected.sum(axis=1, keepdims=True))


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (tmp_path / "table.csv").write_text(lines.replace("|", "\n"))
        return tmp_path / "table.csv"

    return save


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


def test_a_link_from_a_patch_named_with_a_hash_is_kept(saved):
    assert pairs(ponds(edges=saved("from,to|#1,B|B,C|C,#1"))) == {"#1B", "BC", "#1C"}


def test_a_triangle_of_distances(saved, caplog):
    assert pairs(ponds(distances=saved(",A,B,C|A|B,100|C,300,150"), cutoff=200)) == {"AB", "BC"}
    assert not caplog.messages
    ponds(distances=saved(",A,B,C|A,0,0,0|B,100,0,0|C,300,150,0"), cutoff=200)
    assert "it is 0 from A to B, but not back" in caplog.text
    with pytest.raises(ibm.InputError, match="is a list of pairs"):
        ponds(distances=saved("from,to,distance|1,2,100|2,3,150|1,3,300"), cutoff=200)


def test_degrees_under_unusual_headings_do_not_pass_for_lengths(saved, caplog):
    path = saved("site,Lat_dd,Lon_dd|A,60,20|B,60,20.001|C,60.1,20")
    with pytest.raises(ibm.InputError, match=r"columns = \{ longitude"):
        ponds(coordinates=path, cutoff=200)
    assert pairs(ponds(coordinates=path, cutoff=200, columns={"longitude": "Lon_dd", "latitude": "Lat_dd"})) == {"AB"}
    ponds(coordinates=path, cutoff=200, columns={"x": "Lon_dd", "y": "Lat_dd"})
    assert "x and y are taken as lengths" in caplog.text


def test_coordinates_do_not_seem_to_place_values_on_a_lattice(saved, caplog):
    ponds(topology="grid", table=saved("x,y,area|1,1,11|2,2,22|1,2,12|2,1,21"))
    assert "whatever x and y say" in caplog.text


def test_an_undirected_graph_has_no_direction_to_keep():
    graph = networkx.Graph([("A", "B"), ("B", "C")])
    assert links(ponds(edges=graph, directed=True)) == links(ponds(edges=graph))


def test_animals_with_a_measurement_are_counted_on_request(saved):
    space = {"topology": "ring", "table": saved("site,species,length|C,newt,5|A,newt,6|A,newt,7")}
    with pytest.raises(ibm.InputError, match="count = 1"):
        ponds(**space)
    assert ponds(**space, columns={"count": 1}).initial == [[1, 2]]


def test_a_count_that_is_whole_on_paper_is_whole():
    assert ponds(initial=0.07 * 100).initial == [7]
    with pytest.raises(ibm.InputError, match="whole number"):
        ponds(initial=7.000001)
