"""Replace the tables and graphs that a model points to by their contents, so that it stands alone."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from analytics.io.errors import InputError, located, printable, shown, unknown
from analytics.io.tables import MISSING, Table, fold, is_number, read_table
from ibm.model import checks
from ibm.model.landscape import MAX_PATCHES

NAME_COLUMNS = ("patch", "name", "id", "site", "patch_id", "patch_name", "")
FROM_COLUMNS, TO_COLUMNS = ("from", "source"), ("to", "target")


def inline_tables(
    space: dict[str, Any], parameters: dict[str, Any], species: dict[str, dict[str, Any]], folder: Path
) -> None:
    """Read every table under [space], and write what it holds into the three sections."""

    def table(key: str, header: bool = True) -> Table:
        source = space[key]
        if isinstance(source, str | os.PathLike):
            source = folder / Path(str(source).replace("\\", "/")).expanduser()
        elif not hasattr(source, "keys"):
            raise InputError(f"must be the path of a table, not {shown(source)}")
        return read_table(source, header=header)

    def wanted(key: str) -> bool:
        return key in space and not checks.is_list(space[key])

    if "names" in space:
        space["names"] = [_label(name) for name in checks.listing(space["names"], "space.names")]
    if hasattr(space.get("edges"), "is_directed"):
        _networkx(space)
    if wanted("coordinates"):
        with located("space.coordinates"):
            _coordinates(table("coordinates"), space)
    for key in filter(wanted, ("matrix", "distances")):
        with located(f"space.{key}"):
            _matrix(table(key, header=False), key, space)
    if "table" in space:
        with located("space.table"):
            _patch_values(table("table"), space, parameters, species)
        del space["table"]
    if wanted("edges"):
        with located("space.edges"):
            _edges(table("edges", header=False), space)


def _label(name: object) -> str:
    return checks.name(name if isinstance(name, str) else str(name), "space.names")


def _networkx(space: dict[str, Any]) -> None:
    graph = space["edges"]
    space.setdefault("names", [_label(node) for node in graph.nodes])
    space.setdefault("directed", graph.is_directed())
    space["edges"] = [[_label(a), _label(b), weight] for a, b, weight in graph.edges(data="weight", default=1)]


def _positions(table: Table, labels: list[str], column: int | None, names: list[str]) -> list[int]:
    """Where each row's patch stands among the names. Letter case counts only where it tells patches apart."""
    exact = {name: index for index, name in enumerate(names)}
    folded = {name.casefold(): index for index, name in enumerate(names)}
    if len(folded) < len(exact):
        folded = {}
    positions = [exact.get(label, folded.get(label.casefold(), -1)) for label in labels]
    if -1 in positions:
        row = positions.index(-1)
        raise table.error(row, unknown("patch", labels[row], names), column)
    return positions


def _labels(table: Table, column: int) -> list[str]:
    labels = table.texts(column)
    table.refuse(np.array([not printable(label) or not label for label in labels]), "expected a patch's name", column)
    return labels


def _order(table: Table, column: int | None, space: dict[str, Any]) -> list[int]:
    """The rows in the order of the patches. The first table to name the patches fixes that order."""
    rows = len(table.rows)
    if column is None:
        return list(range(rows))
    labels = _labels(table, column)
    if "names" not in space and sorted(labels) != sorted(map(str, range(rows))):
        space["names"] = labels
    names = space.get("names") or list(map(str, range(rows)))
    row_of: dict[int, int] = {}
    for row, position in enumerate(_positions(table, labels, column, names)):
        if row_of.setdefault(position, row) != row:
            raise table.error(row, f"patch {shown(labels[row])} is already in row {table.rows[row_of[position]][0]}")
    for position, name in enumerate(names):
        if position not in row_of:
            raise InputError(f"{table.source}: has no row for patch {shown(name)}")
    return [row_of[position] for position in range(rows)]


def _coordinates(table: Table, space: dict[str, Any]) -> None:
    if table.find("x", "easting") is None and table.find("lat", "latitude") is not None:
        raise InputError(f"{table.source}: has latitudes; project them to columns x and y, in a unit of length")
    points = np.stack([table.numbers(table.column("x", "easting")), table.numbers(table.column("y", "northing"))], 1)
    space["coordinates"] = points[_order(table, table.find(*NAME_COLUMNS), space)]


def _matrix(table: Table, key: str, space: dict[str, Any]) -> None:
    """A square of numbers, with or without the patches' names above it and beside it. The diagonal may be blank."""
    grid = [cells for _, cells in table.rows]
    height, width = len(grid), len(grid[0])
    words = [j for j in range(width) if height > 2 and all(_is_word(cells[j]) for cells in grid[1:])]
    if not words and (width == height + 1 or (width == height and _has_corner(grid))):
        words = [0]
    columns = [j for j in range(width) if j not in words]
    if height - len(columns) not in (0, 1) or not columns:
        raise InputError(f"{table.source}: must be square, but has {height} rows and {len(columns)} columns of numbers")
    table = table.headed() if height > len(columns) else table
    heads = Table(table.source, ["patch"], [(1, [grid[0][column]]) for column in columns])
    rows = across = _order(table, words[0], space) if words else _order(heads, 0 if table.header else None, space)
    if words and table.header and set(map(fold, heads.texts(0))) & set(map(fold, table.texts(words[0]))):
        across = _order(heads, 0, space)
    for row, index in zip(rows, across):
        cells = table.rows[row][1]
        cells[columns[index]] = "0" if cells[columns[index]].casefold() in MISSING else cells[columns[index]]
    values = np.stack([table.numbers(column) for column in columns], axis=1)
    for index, column in enumerate(columns):
        table.refuse(values[:, index] < 0, "must not be negative", column)
    space[key] = values[np.ix_(rows, across)]


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in MISSING


def _has_corner(grid: list[list[str]]) -> bool:
    """Whether the first row and column of a square are names, though they may look like numbers."""
    corner, names = grid[0][0], grid[0][1:] + [cells[0] for cells in grid[1:]]
    blank_diagonal = all(cells[i].casefold() in MISSING for i, cells in enumerate(grid))
    named = all(name.isdigit() or _is_word(name) for name in names)
    return named and not blank_diagonal and (not corner or _is_word(corner))


def _patch_values(
    table: Table, space: dict[str, Any], parameters: dict[str, Any], species: dict[str, dict[str, Any]]
) -> None:
    """Columns named after a parameter or a species give its value or its initial count in each patch."""
    known = [*parameters, *species]
    name_column = table.find(*(name for name in NAME_COLUMNS if name not in known))
    order = _order(table, name_column, space)
    space.setdefault("patches", len(order))
    used, ignored = 0, []
    for column, heading in enumerate(table.header):
        matches = [heading] if heading in known else [name for name in known if fold(name) == fold(heading)]
        if len(matches) > 1:
            raise InputError(f"{table.source}: column {shown(heading)} could be any of {', '.join(matches)}")
        if not matches:
            if column != name_column and fold(heading) not in ("x", "y", ""):
                ignored.append(heading)
            continue
        values = table.numbers(table.column(heading))
        if matches[0] in species:
            table.refuse((values < 0) | (values % 1 != 0), "a count must be a whole number from 0 up", column)
            species[matches[0]]["initial"] = values[order]
        else:
            parameters[matches[0]] = values[order]
        used += 1
    for heading in ignored:
        cause = f"{table.source}: {unknown('parameter or species', heading, known)}"
        if not used:
            raise InputError(cause)
        logging.getLogger("spacerace").warning("%s. That column is ignored.", cause)


def _edges(table: Table, space: dict[str, Any]) -> None:
    """Columns from, to and, if wanted, weight: by name, or in that order when the rows plainly have no header."""
    first = table.rows[0][1]
    rest = {cell for _, cells in table.rows[1:] for cell in cells[:2]} | set(space.get("names", ()))
    headed = any(fold(cell) in FROM_COLUMNS + TO_COLUMNS for cell in first)
    columns: list[int | None] = [0, 1, 2 if len(first) == 3 else None]
    if headed or len(first) not in (2, 3) or not (is_number(first[-1]) or rest.intersection(first[:2])):
        table = table.headed()
        columns = [table.column(*FROM_COLUMNS), table.column(*TO_COLUMNS), table.find("weight", "weights")]
        spare = [name for index, name in enumerate(first) if index not in columns and name]
        if columns[2] is None and spare:
            logging.getLogger("spacerace").warning("%s: no column is named weight, so all links weigh 1", table.source)
    ends = {column: _labels(table, column) for column in columns[:2] if column is not None}
    weights = np.ones(len(table.rows))
    if columns[2] is not None:
        weights = table.numbers(columns[2])
        table.refuse(weights < 0, "a weight must not be negative", columns[2])
    names = space.get("names")
    if names is None:
        seen = list(dict.fromkeys(label for pair in zip(*ends.values()) for label in pair))
        numbered = all(label.isascii() and label.isdigit() and len(label) < 10 for label in seen)
        names = sorted(seen, key=int) if numbered else seen
        size = _stated_size(space)
        if numbered and size and ("0" in seen or len(seen) != size):
            names = list(map(str, range(size)))
        else:
            space["names"] = names
    source, target = (_positions(table, labels, column, names) for column, labels in ends.items())
    space["edges"] = [list(link) for link in zip(source, target, weights.tolist())]


def _stated_size(space: Mapping[str, Any]) -> int | None:
    if "patches" in space:
        return checks.whole(space["patches"], "space.patches", 1, MAX_PATCHES)
    return len(space["coordinates"]) if "coordinates" in space else None
