"""The one reader for users' tables. It finds the table among the titles, margins and remarks around it."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from analytics.io.cells import Cell, Row, is_number, is_word
from analytics.io.delimited import find_delimiter, text_rows
from analytics.io.errors import InputError
from analytics.io.frames import frame_rows
from analytics.io.tables import Table
from analytics.io.text import decode, read_bytes
from analytics.io.words import listed
from analytics.io.workbooks import Workbook

MAX_CELLS = 20_000_000
MOST_TITLES = 20


class Frame(Protocol):
    def __getitem__(self, key: Any, /) -> Any: ...


TableSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Iterable[Any]] | Frame


def read_table(source: TableSource, *, header: bool = True, sheet: str | None = None) -> Table:
    """Read a file, or take a data frame or a mapping of columns. Without `header`, every row is data."""
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source), sheet, header)
    else:
        table = Table("the table", [], frame_rows(source))
    if sheet is not None and table.sheet is None:
        raise InputError(f"{table.source}: is not a workbook, so it has no sheet {sheet!r}")
    return table.headed() if header else table


def _read_file(path: Path, sheet: str | None, header: bool) -> Table:
    data, table = read_bytes(path), Table(str(path), [], [])
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        workbook = Workbook(data, path)
        table.sheet, table.sheets = workbook.choose(sheet), workbook.names
        if len(table.sheets) > 1:
            table.source += f", sheet {table.sheet!r}"
        rows, widths = _collect(workbook.rows(table.sheet), path)
    else:
        content = decode(data, path)
        table.delimiter = find_delimiter(content)
        comments = table.left_out.setdefault("comment", [])
        rows, widths = _collect(text_rows(content, table.delimiter, path, comments), path)
        _warn_of_hashes(rows, path)
    if not rows:
        raise InputError(f"{path}: holds no rows of data")
    start = 0
    while start < MOST_TITLES and _is_title(rows[start][1], rows[start + 1 : start + 20], table.delimiter, header):
        start += 1
    table.rows = rows[start:]
    table.left_out["title"] = [number for number, _ in rows[:start]]
    if len(table.rows) > 2 and all(isinstance(cell, str) and not cell.strip("-\u2013") for cell in table.rows[1][1]):
        table.left_out["units"] = [table.rows.pop(1)[0]]  # Dashes, for no unit or as a rule.
    _drop_footnotes(table)
    _make_rectangle(table, widths[start])
    return table


def _collect(rows: Iterable[Row], path: Path) -> tuple[list[Row], list[int]]:
    """The rows that hold anything, without their trailing empty cells; and the first ones' widths with those."""
    kept, widths, size = [], list[int](), 0
    for number, cells in rows:
        width, size = len(cells), size + len(cells)
        if size > MAX_CELLS:
            raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append((number, cells))
            if len(widths) <= MOST_TITLES:
                widths.append(width)
    return kept, widths


def _warn_of_hashes(rows: list[Row], path: Path) -> None:
    """A # before every row is part of the names. Before only some, it may be meant to leave them out."""
    marked = [number for number, cells in rows[1:] if str(cells[0]).startswith("#")]
    if 0 < len(marked) < len(rows) - 1:
        logging.getLogger("spacerace").warning(
            "%s: the # that starts row %s is read as part of a name, and not as a comment", path, listed(marked, most=5)
        )


def _filled(cells: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _is_title(cells: Sequence[Cell], below: Sequence[Row], delimiter: str | None, header: bool) -> bool:
    """A title is words that fill fewer cells than the header under it. Between spaces it may fill more."""
    if not below or (is_number(cells[0]) and len(cells) == 1):
        return False
    widths = [len(row) for _, row in below]
    if _filled(cells) == 1:
        heads_values = header and _filled(below[0][1]) == 2 and any(map(is_number, below[0][1]))  # As in `,area`.
        return max(widths) > 1 and not heads_values
    header_follows = len(below) > 1 and not any(map(is_number, below[0][1])) and any(map(is_number, below[-1][1]))
    as_wide_as_the_data = len(cells) == min(widths[1:], default=0)  # Then the next row is wider by a remark.
    if not header_follows or (as_wide_as_the_data and len(cells) < widths[0]):
        return False
    return len(cells) < widths[0] or (delimiter == " " and len(cells) != widths[0])


def _drop_footnotes(table: Table) -> None:
    """Lone words under an empty row, at the end of a table that has no other empty row among its data."""
    rows, end = table.rows, len(table.rows)
    while end > 2 and _filled(rows[end - 1][1]) == 1 and is_word(rows[end - 1][1][-1]):
        end -= 1
    if end == len(rows) or _filled(rows[0][1]) < 2:
        return
    gaps = [index for index, (above, row) in enumerate(pairwise(rows[1:]), 2) if row[0] > above[0] + 1]
    if gaps and gaps[0] >= end:
        table.rows, table.left_out["remark"] = rows[: gaps[0]], [number for number, _ in rows[gaps[0] :]]


def _make_rectangle(table: Table, room: int) -> None:
    """Make every row as wide as the first, without the margins. `room` counts that row's trailing empty cells."""
    rows, first = table.rows, table.rows[0][1]
    one_more = len(rows) > 1 and all(len(cells) == len(first) + 1 for _, cells in rows[1:])
    if one_more and table.delimiter not in (",", None) and room == len(first):
        first.insert(0, "")  # R writes no heading above its row names.
    shortest = min((len(cells) for _, cells in rows[1:]), default=0)
    width = max(len(first), min(shortest, room))  # A column that every row fills needs no heading.
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{table.source}: has more than the limit of {MAX_CELLS:,} cells")
    ends_in_numbers = any(len(cells) == width and is_number(cells[-1]) for _, cells in rows)
    for number, cells in rows:
        if len(cells) > width:
            spare = next(cell for cell in cells[width:] if cell != "")
            shifted = not is_word(spare) or (is_number(cells[width - 1]) and not ends_in_numbers)
            if shifted and len(cells) > room and table.delimiter:
                hint = "; decimal commas need semicolons or tabs between the cells" if table.delimiter == "," else ""
                cause = f"has {len(cells)} cells, but row {rows[0][0]} has {width}{hint}"
                raise InputError(f"{table.source}, row {number}: {cause}")
            table.remarks.append(number)
            del cells[width:]
        cells += [""] * (width - len(cells))
    margin = min(next((i for i, cell in enumerate(cells) if cell != ""), width) for _, cells in rows)
    table.rows = [(number, cells[margin:] if margin else cells) for number, cells in rows if _filled(cells)]
