"""Answers that read as words when printed, and as plain data when indexed."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from analytics.io.errors import plain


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
