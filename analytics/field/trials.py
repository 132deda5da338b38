"""Read a table of emigration trials."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.field.likelihood import Leavers, Measured
from analytics.io.errors import InputError, shown
from analytics.io.tables import Table, TableSource, fold, read_table

MAX_ROWS = 100_000
USUAL_NAMES = {
    "density": ("density", "predator", "predators", "prey", "predator_density", "prey_density", "x"),
    "rate": ("rate", "emigration", "emigration_rate"),
    "leavers": ("leavers", "left", "emigrants"),
    "total": ("total", "n", "released"),
    "time": ("time", "duration", "hours", "days", "minutes"),
}


@dataclass(frozen=True)
class Trials:
    source: str
    observed: Measured | Leavers  # The complete rows.
    variable: str  # What a formula calls the density.
    rows_missing: int


def read_trials(
    data: TableSource,
    density: str | None,
    rate: str | None,
    leavers: str | None,
    total: str | None,
    time: str | float | None,
    species: str | None,
) -> Trials:
    sheet = read_table(data)
    if len(sheet.rows) > MAX_ROWS:
        raise InputError(f"{sheet.source}: has {len(sheet.rows):,} rows; a fit takes at most {MAX_ROWS:,}")
    observed, heading = _observations(sheet, density, rate, leavers, total, time)
    variable = species or next(
        (word for word in ("predator", "prey") if word in fold(heading)), re.sub(r"\W", "_", fold(heading))
    )
    if not variable.isidentifier():
        raise InputError(f"a formula cannot call the density {shown(variable)}; give its species' name with --species")
    return Trials(sheet.source, observed, variable, len(sheet.rows) - len(observed.x))


def _observations(
    sheet: Table,
    density: str | None,
    rate: str | None,
    leavers: str | None,
    total: str | None,
    time: str | float | None,
) -> tuple[Measured | Leavers, str]:
    """The complete rows, and the heading of the densities."""

    def column(role: str, name: str | None) -> int:
        found = (
            [sheet.column(name)] if name else [i for i, n in enumerate(sheet.header) if fold(n) in USUAL_NAMES[role]]
        )
        if len(found) != 1:
            raise InputError(f"{sheet.source}: say with --{role} which column is the {role}: {', '.join(sheet.header)}")
        return found[0]

    def values(index: int, least: float = 0, whole: bool = False) -> NDArray:
        numbers = sheet.numbers(index, allow_missing=True)
        sheet.refuse(numbers < least, "must not be negative", index)
        sheet.refuse(whole & (numbers % 1 > 0), "must be a whole number", index)
        return numbers

    if rate and (leavers or total or time is not None):
        raise InputError("give either a rate, or leavers with a total and a time")
    x = column("density", density)
    if rate or not (leavers or sheet.find(*USUAL_NAMES["leavers"]) is not None):
        columns = np.array([values(x), values(column("rate", rate), -np.inf)])
        return Measured(*columns[:, ~np.isnan(columns).any(axis=0)]), sheet.header[x]
    gone = column("leavers", leavers)
    counts = values(gone, whole=True), values(column("total", total), whole=True)
    sheet.refuse(counts[0] > counts[1], "more left than there were", gone)
    if isinstance(time, int | float):
        if not 0 < time < np.inf:
            raise InputError(f"the time must be above 0, not {time}")
        times = np.full(len(sheet.rows), float(time))
    else:
        times = values(column("time", time))
        sheet.refuse(times == 0, "must be above 0", column("time", time))
    columns = np.array([values(x), *counts, times])
    return Leavers(*columns[:, ~np.isnan(columns).any(axis=0) & (counts[1] != 0)]), sheet.header[x]
