"""The rows of a text file with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from analytics.io.cells import Cell, Row, is_missing, is_number
from analytics.io.dates import is_time
from analytics.io.errors import InputError
from analytics.io.layout import MOST_ABOVE, is_value

SAMPLE = 50  # Lines by which the delimiter is judged.
MOST_ALIGNED = 1000  # Characters in a line of a table with columns of fixed width.


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str) -> str:
    """The first of tab, semicolon, comma, bar and space that splits most of the lines where the data begin."""
    if declared := re.match(r'"?sep=([^\n"])', text, re.IGNORECASE):
        return declared[1]
    lines = list(islice((line for line in io.StringIO(text) if line.strip() and line[0] != "#"), MOST_ABOVE + SAMPLE))
    lines = lines[_start_of_data(lines) :][:SAMPLE]
    for delimiter in "\t;,| ":
        try:
            widths = [len(cells) for cells in _split(lines, delimiter)]
        except csv.Error:
            continue
        if widths and sum(width > 1 for width in widths) >= max(len(widths) / 2, min(2, len(widths))):
            return delimiter
    return "\t"


def _start_of_data(lines: Sequence[str]) -> int:
    """The line above the longest run of lines that are mostly numbers and dates, whatever separates those."""

    def is_numeric(line: str) -> bool:
        tokens = re.findall(r'[^\s;,|"]+', line[:200])
        return 0 < sum(map(is_value, tokens)) >= sum(not is_missing(token) for token in tokens) / 2

    runs = [list(run) for numeric, run in groupby(range(len(lines)), lambda i: is_numeric(lines[i])) if numeric]
    longest = max(reversed(runs), key=len, default=[])
    return max(longest[0] - 1, 0) if len(longest) > 1 else 0


def text_rows(text: str, delimiter: str, path: Path, comments: list[Row]) -> Iterator[Row]:
    """All but the comments, which are added to `comments` without their #."""
    reader = _split(io.StringIO(text), delimiter)
    try:
        for cells in reader:
            row: list[Cell] = [cell.strip() for cell in cells]
            if not (cells and _is_comment(cells)):
                yield reader.line_num, row
            else:
                first = cells[0].lstrip("#").strip()
                comments.append((reader.line_num, [first, *row[1:]] if first or delimiter != " " else row[1:]))
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quotation mark left open?") from None


def _is_comment(cells: list[str]) -> bool:
    """`#1` is a name, and so is `#A` before a number."""
    if not re.match("#|sep=", cells[0], re.IGNORECASE):
        return False
    if len(cells) == 1 or re.match(r"#\s+[^\d\s]", cells[0]):
        return True
    return not (is_number(cells[1]) or re.fullmatch(r"#\d+", cells[0]))


def by_position(text: str, rows: Sequence[Row]) -> list[Row] | None:
    """A header and its rows, cut at the positions that are blank in every row of data. None if they are not aligned.

    In columns of fixed width a cell may be empty or hold spaces. Splitting at spaces would shift the cells after it.
    """
    every_line = text.split("\n")
    lines = [every_line[number - 1].rstrip() for number, _ in rows]
    lines[0] = re.sub(r"^\s*#+", lambda mark: " " * len(mark[0]), lines[0])
    whole, width = "\n".join(lines), max(map(len, lines))
    if width > MOST_ALIGNED or "  " not in whole or "\t" in whole or '"' in whole:
        return None
    used = np.zeros(width + 2, bool)
    for index, (line, (_, cells)) in enumerate(zip(lines, rows)):
        if index == 0 or any(map(is_value, cells)):
            used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    headings = [match.span() for match in re.finditer(r"\S+", lines[0])]
    gutters = [np.flatnonzero(~used[end:start]) + end for (_, end), (start, _) in pairwise([(0, 0), *headings])]
    if not all(map(len, gutters[1:])):
        return None
    cuts = [0, *(int(gutter[-1]) for gutter in gutters[1:])]
    if len(gutters[0]) and used[: gutters[0][-1]].any():  # Row names, which have no heading.
        cuts.insert(1, int(gutters[0][-1]))
    end = headings[-1][1]
    cuts += [end + int((~used[end:-1] & ~used[end + 1 :]).argmax()), width]  # What lies beyond is a remark.
    aligned: list[Row] = []
    for line, (number, split) in zip(lines, rows):
        parts = [line[start:end].strip() for start, end in pairwise(cuts)]
        if any(" " in part and is_value(part.split()[0]) and not is_time(part) for part in parts[:-1]):
            return None
        is_cut_up = sum(len(part.split()) for part in parts) > len(line.split())  # As a remark may be.
        aligned.append((number, split if is_cut_up else list(parts if parts[-1] else parts[:-1])))
    return aligned
