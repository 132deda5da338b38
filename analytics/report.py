"""Answers that read as words when printed, and as plain data when indexed."""

import csv
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from analytics.errors import plain

WIDTH = 100


class Report(dict[str, Any]):
    """A dict that `json` can write, with None for whatever is undefined. Printing it gives the statement in words."""

    def __init__(self, data: Mapping[str, Any], lines: Iterable[str] = ()) -> None:
        super().__init__(as_data(data))
        self.text = plain("\n".join(lines))

    def __repr__(self) -> str:
        return self.text


def as_data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: as_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float | None, style: str = ".4g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value if abs(value) > 1e-13 else 0.0, style)


def span(low: float | None, high: float | None, *, style: str = ".4g") -> str:
    return "-" if number(low) == number(high) == "-" else f"{number(low, style)} to {number(high, style)}"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def by_species(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """Lines with the columns aligned: the first to the left, the others to the right."""
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        "   ".join(["  " + row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    ]


def paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH)


def bullets(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(note, WIDTH, initial_indent="- ", subsequent_indent="  ") for note in notes]


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Missing values are left empty. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if re.match(r"\s*[-=+@]", value) and not re.fullmatch(r"-[\d.]+", value) else value
        if isinstance(value, float):
            return "" if value != value else int(value) if value.is_integer() and abs(value) < 1e16 else value
        return value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
