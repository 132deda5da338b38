"""The keys of [space] that say how its tables are read. They are not stored, as the tables' contents are."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analytics.io.cells import as_cell, text
from analytics.io.errors import InputError, shown
from analytics.io.reading import read_table
from analytics.io.tables import Table
from ibm.model import checks

TABLE_KEYS = ("edges", "matrix", "distances", "coordinates", "table")
OPTION_KEYS = ("columns", "sheet", "missing")
USUAL_HEADINGS = {
    "from": ("from", "source"),
    "to": ("to", "target"),
    "weight": ("weight", "weights"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "latitude": ("latitude", "lat", "decimalLatitude", "decimal_latitude"),
    "longitude": ("longitude", "lon", "long", "lng", "decimalLongitude", "decimal_longitude"),
    "patch": (),
    "species": (),
    "count": (),
}


def is_table(value: Any) -> bool:
    """Whether a value is a table to be read, and not already a list of rows."""
    return not checks.is_list(value) or bool(getattr(value, "coords", None)) or bool(_fields(value))


def _fields(value: Any) -> Any:
    return getattr(getattr(value, "dtype", None), "names", None)


def label_of(name: object) -> str:
    return checks.name(name if isinstance(name, str) else text(as_cell(name)), "space.names")


def as_path(name: str | os.PathLike[str]) -> Path:
    return Path(str(name).replace("\\", "/")).expanduser()


def open_table(source: Any, folder: Path, *, header: bool = True, sheet: str | None = None) -> Table:
    """A path is from the model's folder."""
    if isinstance(source, str | os.PathLike):
        source = folder / as_path(source)
    elif not (hasattr(source, "keys") or hasattr(source, "columns") or checks.is_list(source)):
        raise InputError(f"must be the path of a table, not {shown(source)}")
    return read_table(source, header=header, sheet=sheet)


@dataclass
class TableOptions:
    folder: Path
    columns: Mapping[str, str]
    sheets: Mapping[str, str] | str | None
    drop_missing: bool
    found: set[str] = field(default_factory=set)  # The keys of `columns` that some table has had.

    def read(self, source: Any, key: str, *, header: bool = True) -> Table:
        sheet = self.sheets.get(key) if isinstance(self.sheets, Mapping) else self.sheets
        is_workbook = isinstance(source, str | os.PathLike) and as_path(source).suffix.lower() in (".xlsx", ".xlsm")
        if isinstance(self.sheets, str) and not is_workbook:
            sheet = None
        return open_table(source, self.folder, header=header, sheet=sheet)

    def find(self, table: Table, role: str) -> int | None:
        """The column that the user named for a role, or else one with a usual heading."""
        if role not in self.columns:
            return table.find(*USUAL_HEADINGS[role])
        column = table.find(self.columns[role])
        if column is not None:
            self.found.add(role)
        return column

    def require(self, table: Table, role: str, *together: str) -> int:
        column = self.find(table, role)
        if column is None:
            example = ", ".join(f'{key} = "..."' for key in together or (role,))
            raise table.lacks(self.columns.get(role, role), f"In [space], columns = {{ {example} }} names them")
        return column

    def edges_of(self, graph: Any, section: dict[str, Any]) -> list[list[Any]]:
        """Of a networkx graph, which also tells the section whether they are directed."""
        if not graph.is_directed() and section.get("directed") is True:  # Its links have no direction to keep.
            graph = graph.to_directed()
        section.setdefault("directed", graph.is_directed())
        attribute = self.columns.get("weight", "weight")
        if any(attribute in attributes for _, _, attributes in graph.edges(data=True)):
            self.found.add("weight")
        return [[label_of(a), label_of(b), weight] for a, b, weight in graph.edges(data=attribute, default=1)]

    def refuse_unused(self) -> None:
        for role in self.columns.keys() - self.found:
            raise InputError(f"space.columns.{role}: no table that needs it has a column {shown(self.columns[role])}")


def take_options(space: dict[str, Any], folder: Path) -> TableOptions:
    """Check the options, and take them out of the section."""
    given = checks.section(space.pop("columns", {}), "space.columns", list(USUAL_HEADINGS))
    columns = {role: checks.name(str(heading), f"space.columns.{role}") for role, heading in given.items()}
    sheets = space.pop("sheet", None)
    if isinstance(sheets, Mapping):
        sheets = {key: str(name) for key, name in checks.section(sheets, "space.sheet", TABLE_KEYS).items()}
    elif sheets is not None:
        sheets = str(sheets)
    missing = checks.choice(space.pop("missing", "refuse"), "space.missing", ("refuse", "drop"))
    return TableOptions(folder, columns, sheets, missing == "drop")
