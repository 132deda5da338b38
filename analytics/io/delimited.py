"""The rows of a text file with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from analytics.io.cells import Row, is_number
from analytics.io.errors import InputError


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str) -> str:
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


def text_rows(text: str, delimiter: str, path: Path, commented_out: list[int]) -> Iterator[Row]:
    """All but the comments. The numbers of those that could be rows of the table are added to `commented_out`."""
    reader, begun = _split(io.StringIO(text), delimiter), False
    try:
        for cells in reader:
            if not (cells and _is_comment(cells)):
                begun = begun or any(cells)
                yield reader.line_num, [cell.strip() for cell in cells]
            elif begun and any(cells[1:]):
                commented_out.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quotation mark left open?") from None


def _is_comment(cells: list[str]) -> bool:
    """`#1` is a name, and so is `#A` before a number."""
    if not re.match("#|sep=", cells[0], re.IGNORECASE):
        return False
    if len(cells) == 1 or re.match(r"#\s+[^\d\s]", cells[0]):
        return True
    return not (is_number(cells[1]) or re.fullmatch(r"#\d+", cells[0]))
