"""A parameter that follows a series over time, from lists or from a table. Only its numbers are stored."""

import calendar
import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.cells import Cell, as_cell, is_missing, text
from analytics.io.dates import ORDERS, BadDate, on_one_clock, read_dates
from analytics.io.errors import InputError, located
from analytics.io.options import OPTIONS, ReadOptions
from analytics.io.tables import Table
from analytics.process.events import ROUNDING
from analytics.process.series import Series
from ibm.model import checks
from ibm.model.table_options import log_usage, open_table
from ibm.model.time_columns import HEADINGS, are_numbers, joined, time_columns

MAX_POINTS = 1_000_000
TABLE_KEYS = ("table", "column", "time", "where", "missing", *OPTIONS)
KEYS = ("times", "values", "between", "period", "start", "unit", "dates", "origin", *TABLE_KEYS)
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
UNITS = (*SECONDS, "month", "year")


@dataclass(frozen=True, eq=False)
class Record:
    """A series as the model file has it once it is read."""

    times: NDArray
    values: NDArray
    between: str
    period: float | None
    start: float | None  # Among these times, the run's time 0.
    origin: str | None  # If they were dates, the one that they count from.

    @property
    def series(self) -> Series:
        return Series(self.times - (self.start or 0), self.values, self.between, self.period)


def resolve_series(value: Mapping[str, Any], key: str, folder: Path) -> Record:
    given = checks.section(value, key, KEYS)
    if (given.keys() & TABLE_KEYS and "times" in given) or (
        "origin" in given and given.keys() & {"start", "unit", "dates"}
    ):
        raise InputError(
            f"{key}: its table and dates have been turned into `times` and `values` already. To read them in another "
            "way, change the model file, or set the whole parameter"
        )
    options = _Times(given, key)
    if "table" in given and "values" not in given:
        with located(key):
            times, values = _from_table(given, key.partition(".")[2], options, folder)
    elif given.keys() >= {"times", "values"}:
        times, values = _from_lists(given, key, options)
    else:
        raise InputError(
            f'{key}: a series is {{ times = [...], values = [...] }} or {{ table = "weather.csv", column = "rain" }}'
        )
    period = checks.number(given["period"], f"{key}.period", 0) if "period" in given else None
    if period is not None and (not period or times[-1] - times[0] > period * (1 + ROUNDING)):
        raise InputError(f"{key}.period: must be above 0 and cover the series, from {times[0]:g} to {times[-1]:g}")
    between = checks.choice(given.get("between", "step"), f"{key}.between", ("step", "linear"))
    start = checks.number(given["start"], f"{key}.start") if "start" in given and not options.origin else None
    return Record(times, values, between, period, start, options.origin)


class _Times:
    """Turns numbers or dates into the run's times."""

    def __init__(self, given: Mapping[str, Any], key: str) -> None:
        unit = given.get("unit")
        unit = unit.strip().lower().removesuffix("s") if isinstance(unit, str) else unit
        self.unit = None if unit is None else checks.choice(unit, f"{key}.unit", UNITS)
        self.order = checks.choice(given["dates"], f"{key}.dates", ORDERS) if "dates" in given else None
        self.start = given.get("start")
        self.origin = checks.name(given["origin"], f"{key}.origin") if "origin" in given else None

    def of_numbers(self, numbers: NDArray) -> NDArray:
        if self.unit or self.order:
            raise InputError("`unit` and `dates` are for dates, and these times are numbers")
        return numbers

    def of_dates(self, cells: Sequence[Cell]) -> NDArray:
        dates = read_dates(cells, self.order)
        try:
            chosen = [] if self.start is None else read_dates([as_cell(self.start)], self.order)
        except BadDate:
            raise checks.wrong("start", "a date such as 2020-01-31, as the times are dates", self.start) from None
        *dates, start = on_one_clock([*dates, *(chosen or dates[:1])])
        start = start if chosen else min(dates)
        self.origin = text(as_cell(start))
        if self.unit in ("month", "year"):
            return np.array([_by_the_calendar(date, start, self.unit) for date in dates])
        return np.array([(date - start).total_seconds() for date in dates]) / SECONDS[self.unit or "day"]


def _by_the_calendar(date: datetime.datetime, start: datetime.datetime, unit: str) -> float:
    """Whole months or years since the start, and the share of the next one that has passed."""
    step = 12 if unit == "year" else 1

    def anniversary(count: int) -> datetime.datetime:
        year, month = divmod(12 * start.year + start.month - 1 + step * count, 12)
        return start.replace(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))

    count = (12 * (date.year - start.year) + date.month - start.month) // step
    try:
        count -= anniversary(count) > date
        return count + (date - anniversary(count)) / (anniversary(count + 1) - anniversary(count))
    except ValueError:
        raise InputError(f"{date:%Y-%m-%d} is too near the end of the calendar") from None


def _within_limit(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"the series has {points:,} points; the limit is {MAX_POINTS:,}")


def _numbers(entries: list[Any], key: str) -> NDArray:
    if all(type(entry) is float and math.isfinite(entry) for entry in entries):  # As every stored series is.
        return np.array(entries)
    return np.array([checks.number(entry, f"{key}[{index}]") for index, entry in enumerate(entries)], float)


def _from_lists(given: Mapping[str, Any], key: str, options: _Times) -> tuple[NDArray, NDArray]:
    entries, values = (checks.listing(given[name], f"{key}.{name}") for name in ("times", "values"))
    with located(key):
        _within_limit(len(entries))
        if len(entries) != len(values):
            raise InputError(f"has {len(entries):,} times and {len(values):,} values")
        if isinstance(entries[0], str | datetime.date):
            times = options.of_dates(list(map(as_cell, entries)))
        else:
            times = options.of_numbers(_numbers(entries, "times"))
        for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise InputError(f"times: must increase, but {entries[index + 1]} follows {entries[index]}")
    return times, _numbers(values, f"{key}.values")


def _from_table(given: Mapping[str, Any], name: str, options: _Times, folder: Path) -> tuple[NDArray, NDArray]:
    heading, reading = str(given.get("column", name)), ReadOptions().updated(**{key: given.get(key) for key in OPTIONS})
    wanted = [heading, str(given.get("time", "time")), *(each for usual in HEADINGS.values() for each in usual)]
    table = open_table(given["table"], folder, reading, wanted)
    table.refuse_unknown_ignored()
    column = table.find(heading) if "column" in given else table.find_symbol(heading)
    if column is None:
        raise table.lacks(heading, "`column` names the one with the values")
    table = table.without_units(range(len(table.header)))
    table = table.where(checks.named(given.get("where", {}), "where"))
    table.refuse_totals()
    _within_limit(len(table.rows))
    dropping = checks.choice(given.get("missing", "refuse"), "missing", ("refuse", "drop")) == "drop"
    gaps = np.array(list(map(is_missing, table.cells(column))))
    if gaps.all() or (gaps.any() and not dropping):
        advice = "" if gaps.all() else '; missing = "drop" leaves such rows out'
        raise table.error(int(gaps.argmax()), f"the value is missing{advice}", column)
    times = _times_in(table, given.get("time"), column, options)[~gaps]  # All columns of a table share its time 0.
    table = table.without(gaps, "missing")
    order = np.argsort(times, kind="stable")
    for index in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
        advice = '`time` names the column of times, and where = { site = "A" } chooses among rows'
        raise table.error(order[index + 1], f"has the same time as {table.place(order[index])}. {advice}")
    log_usage(f"parameters.{name}", table, None, expected=("units", "missing", "not selected", "remark", "comment"))
    return times[order], table.numbers(column)[order]


def _times_in(table: Table, heading: Any, values: int, options: _Times) -> NDArray:
    parts = {"date": table.column(str(heading))} if heading is not None else time_columns(table, values)
    columns = list(parts.values())
    for column in columns:
        for row in (row for row, cell in enumerate(table.cells(column)) if is_missing(cell)):
            raise table.error(row, "the time is missing", column)
    cells = table.cells(columns[0])
    if len(columns) > 1:
        cells = [joined(dict(zip(parts, fields))) for fields in zip(*map(table.texts, columns))]
    elif are_numbers(cells):
        return options.of_numbers(table.numbers(columns[0]))
    try:
        return options.of_dates(cells)
    except BadDate as error:
        raise table.error(error.row, str(error), columns[0]) from None
