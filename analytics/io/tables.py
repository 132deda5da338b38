"""The one reader for users' tables: CSV, TSV, spaces or xlsx, as spreadsheets and people save them."""

import csv
import io
import math
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError, shown, unknown
from analytics.io.text import MAX_BYTES, decode, read_bytes

MAX_CELLS = 20_000_000
TOTALS = ("total", "totals", "sum", "grand_total")
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-"})

_NUMBER = re.compile(r"[-+]?(\d[\d., ']*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+([{point}]\d*)?") for mark, point in (",.", ".,")
}

TableSource = str | os.PathLike[str] | Mapping[str, Iterable[Any]]
Row = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells."""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def fold(name: str) -> str:
    """A column's name without regard to letter case, or to spaces for underscores."""
    return "_".join(name.casefold().split())


@dataclass
class Table:
    """Cells as text, each row with its number in the file so that errors can name it."""

    source: str
    header: list[str]  # Empty when the file has none.
    rows: list[Row]
    semicolons: bool = False

    def headed(self) -> "Table":
        """A table that was read without a header, with its first row as one."""
        if len(self.rows) < 2:
            raise InputError(f"{self.source}: holds no rows of data")
        if any(fold(cell).rstrip(":") in TOTALS for cell in self.rows[-1][1]):
            raise self.error(-1, "is a row of totals, which would be taken for data; delete it")
        return Table(self.source, self.rows[0][1], self.rows[1:], self.semicolons)

    def find(self, *names: str) -> int | None:
        """The index of the column with the first of these names that the header has."""
        for name in names:
            exact = [i for i, cell in enumerate(self.header) if cell == name]
            found = exact or [i for i, cell in enumerate(self.header) if fold(cell) == fold(name)]
            if len(found) > 1:
                raise InputError(f"{self.source}: has {len(found)} columns named {shown(name)}")
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        index = self.find(*names)
        if index is None:
            raise InputError(f"{self.source}: {unknown('column', names[0], self.header)}")
        return index

    def error(self, row: int, cause: str, column: int | None = None) -> InputError:
        """An error that names a row, given its index among `rows`."""
        place = f"{self.source}, row {self.rows[row][0]}"
        if column is not None:
            place += f", column {shown(self.header[column]) if self.header else column + 1}"
        return InputError(f"{place}: {cause}")

    def refuse(self, wrong: NDArray, cause: str, column: int) -> None:
        """Raise for the first row that is marked as wrong."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(row, f"{cause}, found {shown(self.rows[row][1][column])}", column)

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int, *, allow_missing: bool = False) -> NDArray:
        """A column as floats, with NaN for the missing values if they are allowed."""
        values = np.empty(len(self.rows))
        for row, cell in enumerate(self.texts(column)):
            if cell.casefold() in MISSING:
                if not allow_missing:
                    raise self.error(row, "the value is missing", column)
                values[row] = np.nan
                continue
            try:
                values[row] = self._number(cell.replace("\u2212", "-"))
            except ValueError as error:
                raise self.error(row, f"{shown(cell)} {error}", column) from None
        return values

    def _number(self, cell: str) -> float:
        if not is_number(cell):
            raise ValueError("is not a number")
        point = self._decimal_mark or "."
        if self._decimal_mark is None and "," in cell:
            raise ValueError("could have a decimal comma or a thousands separator; write it with neither")
        mark = "." if point == "," else ","
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(f"[{mark} ']", "", cell)
        elif mark == "," and "," in cell:
            raise ValueError("has a decimal comma, where other numbers have a decimal point")
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            raise ValueError("is not a number") from None
        if not math.isfinite(value):
            raise ValueError("is too large")
        return value

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the table's unambiguous numbers use. Semicolons go with decimal commas."""
        votes: Counter[str] = Counter()
        for _, cells in self.rows:
            for cell in cells:
                last = max(cell.rfind(","), cell.rfind("."))
                if last < 0 or not is_number(cell):
                    continue
                if cell.count(cell[last]) == 1 and not _GROUPED[cell[last]].fullmatch(cell):
                    votes[cell[last]] += 1
            if votes.total() >= 1000:
                break
        if votes:
            return "," if votes[","] > votes["."] else "."
        has_comma = any("," in cell and is_number(cell) for _, cells in self.rows for cell in cells)
        return "," if self.semicolons and has_comma else None


def read_table(source: TableSource, *, header: bool = True) -> Table:
    """Read a file, or take a mapping of columns such as a data frame. Without `header`, every row is data."""
    if not isinstance(source, str | os.PathLike):
        lists = hasattr(source, "keys") and all(isinstance(source[name], Iterable) for name in source)
        columns = [[_cell(name), *map(_cell, source[name])] for name in source] if lists else []
        if len(set(map(len, columns))) != 1:
            raise InputError("a table must be a file's path, or columns of one length")
        grid = [list(cells) for cells in zip(*columns)]
        rows = list(enumerate(grid))
        return Table("the table", grid[0], rows[1:]) if header else Table("the table", [], rows)
    path = Path(source)
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted Excel file; save it as .xlsx or CSV")
    delimiter = ""
    if data.startswith(b"PK\x03\x04"):
        rows = _collect(_sheet_rows(data, path), path)
    else:
        text = decode(data, path)
        delimiter = _delimiter(text)
        rows = _collect(_text_rows(text, delimiter, path), path)
    rows = _rectangle(rows, path, delimiter)
    if not rows:
        raise InputError(f"{path}: holds no rows of data")
    table = Table(str(path), [], rows, delimiter == ";")
    return table.headed() if header else table


def _cell(value: object) -> str:
    if isinstance(value, float):
        # A spreadsheet's 1.0 names the same patch as a text file's 1, and its 1.234 is never a thousand.
        return str(int(value)) if value.is_integer() else repr(float(value))
    return "" if value is None else str(value).strip()


def _sheet_rows(data: bytes, path: Path) -> Iterable[Row]:
    """The rows of a workbook's first sheet that holds anything."""
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 5 * MAX_BYTES:
            raise ValueError(f"it unpacks to more than {5 * MAX_BYTES // 10**6} MB")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            found = False
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                found = found or any(value is not None for value in values)
                yield number, [_cell(value) for value in values]
            if found:
                return
    except Exception as error:  # openpyxl raises many kinds for a damaged workbook.
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {error}") from None


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The first of tab, semicolon, comma, bar and space that splits most of the first lines."""
    if declared := re.match(r'"?sep=([^\n"])', text, re.IGNORECASE):
        return declared[1]
    lines = list(islice((line for line in io.StringIO(text) if line.strip() and line[0] != "#"), 50))
    for delimiter in "\t;,| ":
        try:
            widths = [len(cells) for cells in _split(lines, delimiter)]
        except csv.Error:
            continue
        if widths and sum(width > 1 for width in widths) >= max(len(widths) / 2, min(2, len(widths))):
            return delimiter
    return "\t"


def _text_rows(text: str, delimiter: str, path: Path) -> Iterable[Row]:
    reader = _split(io.StringIO(text), delimiter)
    try:
        for cells in reader:
            remark = cells and re.match(r"#|sep=", cells[0], re.IGNORECASE) and not any(map(is_number, cells[1:2]))
            if not remark:
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quotation mark left open?") from None


def _collect(rows: Iterable[Row], path: Path) -> list[Row]:
    """The rows that hold anything, without their trailing empty cells."""
    kept, size = [], 0
    for number, cells in rows:
        size += len(cells)
        if size > MAX_CELLS:
            raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
    return kept


def _is_title(cells: Sequence[str], below: Sequence[Row], delimiter: str) -> bool:
    """A title is words that fill fewer cells than the header under it. Between spaces it may fill more."""
    if not below or (is_number(cells[0]) and len(cells) == 1):
        return False
    widths = [len(row) for _, row in below]
    if sum(map(bool, cells)) == 1:
        return max(widths) > 1
    header_follows = len(below) > 1 and not any(map(is_number, below[0][1])) and any(map(is_number, below[-1][1]))
    return header_follows and (len(cells) < widths[0] or (delimiter == " " and len(cells) != widths[0]))


def _rectangle(rows: list[Row], path: Path, delimiter: str) -> list[Row]:
    """Drop titles and empty leading columns, and make every row as wide as the first."""
    start = 0
    while start < min(len(rows), 20) and _is_title(rows[start][1], rows[start + 1 : start + 20], delimiter):
        start += 1
    rows = rows[start:]
    if not rows:
        return rows
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    first = rows[0][1]
    if delimiter != "," and len(rows) > 1 and all(len(cells) == len(first) + 1 for _, cells in rows[1:]):
        first.insert(0, "")  # R writes no heading above its row names.
    if len(first) * len(rows) > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
    for number, cells in rows:
        if len(cells) > len(first):
            hint = "; decimal commas need semicolons or tabs between the cells" if delimiter == "," else ""
            raise InputError(
                f"{path}, row {number}: has {len(cells)} cells, but row {rows[0][0]} has {len(first)}{hint}"
            )
    return [(number, (cells + [""] * (len(first) - len(cells)))[margin:]) for number, cells in rows]
