"""Check the [space] section, once its tables are read, and build the landscape."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError, shown
from analytics.process.formula import evaluate
from ibm.model import checks
from ibm.model.landscape import MAX_LINKS, MAX_PATCHES, TOPOLOGIES, Landscape, Links, join

GRAPH_KEYS = ("edges", "directed", "matrix", "distances", "cutoff", "kernel")
KEYS = ("topology", "patches", "shape", "names", "table", "coordinates", *GRAPH_KEYS)


def resolve_space(space: dict[str, Any], parameters: dict[str, Any]) -> tuple[dict[str, Any], Landscape]:
    """The section in its explicit form, and the landscape that it describes."""
    linked = [key for key in GRAPH_KEYS if key in space]
    default = "graph" if linked or "coordinates" in space else "global"
    topology = checks.choice(space.get("topology", default), "space.topology", TOPOLOGIES)
    if linked and topology != "graph":
        raise InputError(f'space.{linked[0]}: goes with topology = "graph", not "{topology}"')
    if "shape" in space and topology not in ("grid", "torus"):
        raise InputError(f'space.shape: goes with a grid or a torus, not with topology = "{topology}"')

    space = dict(space)
    arrays: dict[str, NDArray] = {
        key: _array(space[key], key) for key in ("coordinates", "matrix", "distances") if key in space
    }
    if "edges" in space:
        space["edges"] = _edge_list(space["edges"])
        if "names" not in space and any(isinstance(end, str) for edge in space["edges"] for end in edge[:2]):
            space["names"] = list(dict.fromkeys(str(end) for edge in space["edges"] for end in edge[:2]))
    patches, shape = _size(space, topology, arrays)
    if "topology" not in space and topology != "graph" and patches > 1:
        raise InputError(f"space.topology: is missing; choose one of {', '.join(TOPOLOGIES)}")
    names = space.get("names")
    if names and len(set(names)) < len(names):
        raise InputError(f"space.names: {shown(next(name for name in names if names.count(name) > 1))} is given twice")
    landscape = Landscape(topology, patches, shape, names, None, arrays.get("coordinates"), arrays.get("distances"))

    resolved: dict[str, Any] = {"topology": topology, "patches": patches}
    resolved |= {key: list(value) for key, value in (("shape", shape), ("names", names)) if value}
    resolved |= {key: array.tolist() for key, array in arrays.items()}
    if topology == "graph":
        landscape = replace(landscape, graph=_graph(space, resolved, landscape, arrays, parameters))
    return resolved, landscape


def _array(value: Any, key: str) -> NDArray:
    expected = "one [x, y] for each patch" if key == "coordinates" else "a square of numbers from 0 up"
    try:
        array = np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != (2 if key == "coordinates" else len(array)):
        raise InputError(f"space.{key}: must be the path of a table, or {expected}")
    wrong = ~np.isfinite(array) | ((array < 0) & (key != "coordinates"))
    if wrong.any():
        raise InputError(f"space.{key}[{wrong.any(axis=1).argmax()}]: holds {array[wrong][0]}; expected {expected}")
    return array


def _edge_list(edges: Any) -> list[list[Any]]:
    _within_limit(len(edges))
    for index, edge in enumerate(edges):
        if not checks.is_list(edge) or len(edge) not in (2, 3):
            raise checks.wrong(f"space.edges[{index}]", "[from, to] or [from, to, weight]", edge)
    return [[*edge, 1][:3] for edge in edges]


def _within_limit(links: int) -> None:
    if links > MAX_LINKS:
        raise InputError(f"space: has {links:,} links, and the limit is {MAX_LINKS:,}; a shorter cutoff gives fewer")


def _size(space: dict[str, Any], topology: str, arrays: dict[str, NDArray]) -> tuple[int, tuple[int, int] | None]:
    """The number of patches, on which every key that implies one must agree, and a lattice's rows and columns."""
    sizes = {key: len(array) for key, array in arrays.items()}
    if "patches" in space:
        sizes["patches"] = checks.whole(space["patches"], "space.patches", 1, MAX_PATCHES)
    if "names" in space:
        sizes["names"] = len(space["names"])
    shape = None
    if "shape" in space:
        if not checks.is_list(space["shape"]) or len(space["shape"]) != 2:
            raise checks.wrong("space.shape", "[rows, columns]", space["shape"])
        rows, columns = (checks.whole(side, "space.shape", 1, MAX_PATCHES) for side in space["shape"])
        shape, sizes["shape"] = (rows, columns), rows * columns
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{key} gives {size:,}" for key, size in sizes.items())
        raise InputError(f"space: the number of patches is in doubt: {found}")
    if not sizes and space.get("edges"):
        ends = (checks.whole(end, "space.edges", 0, MAX_PATCHES) for edge in space["edges"] for end in edge[:2])
        sizes["edges"] = 1 + max(ends)
    if not sizes and "topology" in space:
        raise InputError("space.patches: is missing")
    patches = checks.whole(max(sizes.values(), default=1), "space.patches", 1, MAX_PATCHES)
    if shape is None and topology in ("grid", "torus"):
        shape = (math.isqrt(patches), math.isqrt(patches))
        if shape[0] ** 2 != patches:
            raise InputError(f"space.shape: {patches:,} patches make no square; give shape = [rows, columns]")
    return patches, shape


def _graph(
    space: dict[str, Any],
    resolved: dict[str, Any],
    landscape: Landscape,
    arrays: dict[str, NDArray],
    parameters: dict[str, Any],
) -> Links:
    """Build a graph's links, and add to `resolved` the keys that describe them."""
    sources: list[str] = [key for key in ("edges", "matrix", "distances") if key in space] or list(arrays)
    if len(sources) != 1:
        raise InputError("space: a graph takes its links from just one of edges, matrix, distances and coordinates")
    options = {"edges": ["directed"], "matrix": []}.get(sources[0], ["cutoff", "kernel"])
    for key in ("directed", "cutoff", "kernel"):
        if key in space and key not in options:
            raise InputError(f"space.{key}: does not apply to links from space.{sources[0]}")
    if "edges" in space:
        resolved["directed"] = checks.flag(space.get("directed", False), "space.directed")
        resolved["edges"] = [_edge(edge, f"space.edges[{i}]", landscape) for i, edge in enumerate(space["edges"])]
        table = np.array(resolved["edges"], float).reshape(-1, 3)
        if not resolved["directed"]:
            table = np.concatenate([table, table[table[:, 0] != table[:, 1]][:, [1, 0, 2]]])
        return join(landscape.patches, table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])
    if "matrix" in space:
        source, target = np.nonzero(arrays["matrix"])
        return join(landscape.patches, source, target, arrays["matrix"][source, target])
    if "cutoff" not in space and "kernel" not in space:
        raise InputError(f"space.{sources[0]}: needs a cutoff, a kernel or both, to say which patches are linked")
    if "cutoff" in space:
        resolved["cutoff"] = checks.number(space["cutoff"], "space.cutoff", 0)
    source, target, distance = _pairs_within(landscape, resolved.get("cutoff", math.inf))
    constants = {name: float(value) for name, value in parameters.items() if not isinstance(value, list)}
    kernel = checks.formula(space.get("kernel", 1), "space.kernel", ["distance", *constants])
    if isinstance(space.get("kernel"), str):
        resolved["kernel"] = space["kernel"]
    weight = evaluate(kernel, constants | {"distance": distance}) + np.zeros(len(distance))
    if (wrong := np.flatnonzero(~np.isfinite(weight) | (weight < 0))).size:
        a, b = landscape.name(source[wrong[0]]), landscape.name(target[wrong[0]])
        raise InputError(
            f"space.kernel: is {weight[wrong[0]]} at distance {distance[wrong[0]]:g}, from patch {a} to {b}"
        )
    return join(landscape.patches, source, target, weight)


def _edge(edge: list[Any], key: str, landscape: Landscape) -> list[float]:
    return [landscape.index(edge[0], key), landscape.index(edge[1], key), checks.number(edge[2], f"{key} weight", 0)]


def _pairs_within(landscape: Landscape, cutoff: float) -> tuple[NDArray, NDArray, NDArray]:
    """Every ordered pair of different patches no farther apart than the cutoff, and its distance."""
    if landscape.distances is not None:
        source, target = np.nonzero((landscape.distances <= cutoff) & ~np.eye(landscape.patches, dtype=bool))
        return source, target, landscape.distances[source, target]
    from scipy.spatial import KDTree

    points = np.asarray(landscape.coordinates)
    tree = KDTree(points)
    _within_limit(int(tree.count_neighbors(tree, cutoff)) - len(points))
    pairs = tree.query_pairs(cutoff, output_type="ndarray")
    source, target = np.concatenate([pairs, pairs[:, ::-1]]).T
    return source, target, np.hypot(*(points[source] - points[target]).T)
