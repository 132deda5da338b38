"""Which columns of a table give its times, and those columns joined into one time for each row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from analytics.io.cells import Cell, Row, is_number, text, unmarked
from analytics.io.dates import BadDate, are_dates, digits, is_time, month_number, on_one_clock, read_dates
from analytics.io.errors import InputError, shown
from analytics.io.labels import bare
from analytics.io.tables import Table

HEADINGS = {
    "time": ("time",),
    "date": ("date", "datetime", "date_time", "timestamp"),
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mon", "mo", "MM"),
    "week": ("week",),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
}
DAY_OF_YEAR = ("yday", "doy", "day_of_year", "dayofyear", "jday", "julian_day", "julian")
ADVICE = '`time` names the column with the times or dates, or several, as in ["year", "month"]'

Parts = dict[str, int]
"""The column of each part of a time. `date` stands for a whole date, or for a time that is a plain number."""


def time_cells(table: Table, parts: Parts) -> list[Cell]:
    """Each row's time: as it stands in its one column, or as the text of a date."""
    if len(parts) == 1:
        return list(map(unmarked, table.cells(*parts.values())))
    columns = (map(digits, table.cells(column)) for column in parts.values())
    return [_joined(dict(zip(parts, fields))) for fields in zip(*columns)]


def _joined(parts: dict[str, str]) -> str:
    if "day_of_year" in parts:
        day = f"{parts['year']}{parts['day_of_year']:0>3}"
    else:
        day = parts.get("date") or "-".join(parts[name] for name in ("year", "month", "day") if name in parts)
    if "hour" not in parts:
        return day
    return f"{day} {parts['hour']}" + ("" if ":" in parts["hour"] else f":{parts.get('minute', '0'):0>2}")


def time_columns(table: Table, values: int, named: Sequence[str]) -> Parts:
    """The first choice of columns under which no two rows have the same time; or else the first choice."""
    first = None
    for parts in _named_choices(table, values, named) if named else _choices(table, values):
        if len(set(time_cells(table, parts))) == len(table.rows):
            return parts
        first = first or parts
    if first:
        return first
    found = [table.header[j] for j in sorted({*_by_heading(table, values).values(), *_dated(table, values)})]
    if len(found) > 1:
        raise InputError(f"{table.source}: `time` must name the column of times, as any of {shown(found)} may be")
    raise table.lacks("time", ADVICE)


def _by_heading(table: Table, values: int) -> Parts:
    found = {part: table.find(*headings) for part, headings in HEADINGS.items()}
    parts = {part: column for part, column in found.items() if column is not None and column != values}
    if "year" not in parts and table.find("month") is None:  # Alone, mm is more likely to be rain.
        parts.pop("month", None)
    if "hour" in parts and table.header[parts["hour"] + 1 :][:1] == ["mm"] and "MM" in table.header:
        parts["minute"] = parts["hour"] + 1
    first = {part: text(table.rows[0][1][column]) for part, column in parts.items()}
    if "time" in parts and _is_clock(first["time"]):
        parts["hour"] = parts.pop("time")
    if "date" in parts and "month" in parts and re.fullmatch(r"\d\d?", first["date"]):
        parts["day"] = parts.pop("date")
    return parts


def _is_clock(written: str) -> bool:
    return re.fullmatch(r"\d\d?:[\d:.]+( ?[ap]m)?", written, re.IGNORECASE) is not None


def _clock(table: Table, parts: Parts) -> Parts:
    """The hour and minute by their headings, or else the one column that holds times of day."""
    if "hour" in parts:
        return {part: parts[part] for part in ("hour", "minute") if part in parts}
    clocks = [column for column, cell in enumerate(table.rows[0][1]) if _is_clock(text(cell))]
    return {"hour": clocks[0]} if len(clocks) == 1 else {}


def _dated(table: Table, values: int) -> list[int]:
    """The columns that hold dates, whatever their headings. One that never changes is no column of times."""
    found = []
    for column, cell in enumerate(table.rows[0][1]):
        if column != values and (is_time(cell) or is_number(cell)) and not _is_clock(text(cell)):
            cells = table.peek(column)
            found += [column] if are_dates(cells) and (len(set(cells)) > 1 or is_time(cell)) else []
    changing = [column for column in found if len(set(table.peek(column))) > 1]
    return changing or found


def _choices(table: Table, values: int) -> Iterator[Parts]:
    """Those that the usual headings suggest come first, and then those that the cells do."""
    parts = _by_heading(table, values)
    headed_clock, clock = _clock(table, parts) if "hour" in parts else {}, _clock(table, parts)
    if "time" in parts:
        yield {"date": parts["time"]}
    elif "date" in parts:
        first = table.rows[0][1][parts["date"]]
        yield {"date": parts["date"]} | (headed_clock if are_dates([first]) and ":" not in text(first) else {})
    elif parts.keys() >= {"year", "month"} and "week" not in parts:
        calendar = {part: parts[part] for part in ("year", "month", "day") if part in parts}
        yield from (calendar | headed_clock, calendar | clock)
    elif len(parts) == 1 and _restarts_within(table, next(iter(parts.values())), parts, values) is None:
        yield {"date": next(iter(parts.values()))}
    elif not parts and values and (table.header[0] == "t" or len(table.header) == 2):
        yield {"date": 0}
    if len(dated := _dated(table, values)) == 1:
        yield from ({"date": dated[0]}, {"date": dated[0]} | clock)
    day = table.find(*DAY_OF_YEAR)
    if day is None and "day" in parts and "month" not in parts and _exceeds(table, parts["day"], 31):
        day = parts["day"]
    if day is not None and day != values:
        yield {"year": parts["year"], "day_of_year": day} | clock if "year" in parts else {"date": day}


def _whole_numbers(table: Table, column: int) -> list[Any]:
    """With None for any other cell."""
    return [float(label) if label.isdecimal() else None for label in map(digits, table.peek(column))]


def _exceeds(table: Table, column: int, most: int) -> bool:
    return max(filter(None, _whole_numbers(table, column)), default=0) > most


def _named_choices(table: Table, values: int, named: Sequence[str]) -> Iterator[Parts]:
    """Several columns are a date and its time of day, or the parts of a date from the year down."""
    columns, parts = [table.column(name) for name in named], {}
    with suppress(InputError):  # Two headings that are alike do no harm once the user has chosen.
        parts = _by_heading(table, values)
    is_date = are_dates(table.peek(columns[0]))
    if len(columns) == 1:
        if not is_date and (coarser := _restarts_within(table, columns[0], parts, values)) is not None:
            both = table.options.advice("time", [table.header[coarser], table.header[columns[0]]])
            raise InputError(f"{table.source}: column {shown(named[0])} starts again as time goes on; give {both}")
        yield {"date": columns[0]}
        if is_date:
            yield {"date": columns[0]} | _clock(table, parts)
        return
    order = ["date", "hour", "minute"] if is_date else ["year", "month", "day", "hour", "minute"]
    is_headed_as_day = bare(table.header[columns[1]]) in (*DAY_OF_YEAR, *HEADINGS["day"])
    if not is_date and (is_headed_as_day or (len(columns) == 2 and _exceeds(table, columns[1], 53))):
        order[1:3] = ["day_of_year"]
    if len(columns) > len(order) or parts.get("week") in columns:
        raise InputError("time: must be a date and its time of day, or the year, month, day, hour and minute in turn")
    yield dict(zip(order, columns))


def _restarts_within(table: Table, column: int, parts: Parts, values: int) -> int | None:
    """The column of years or dates within which a column of numbers starts again, as the day of the year does."""
    coarser: dict[int, Sequence[Any]] = {}
    if parts.get("year", column) != column:
        coarser[parts["year"]] = _whole_numbers(table, parts["year"])
    for dated in _dated(table, values):
        with suppress(BadDate):
            coarser[dated] = on_one_clock(read_dates(table.peek(dated)))
    for other, periods in coarser.items():
        in_turn = sorted(pair for pair in zip(periods, _whole_numbers(table, column)) if None not in pair)
        if any(earlier[1] > later[1] for earlier, later in pairwise(in_turn)):
            return other
    return None


def with_months_in_rows(table: Table, heading: str) -> Table | None:
    """A table that has a column for each month, as one with a row for each month and its values under `heading`."""
    months = {month_number(each): column for column, each in enumerate(table.header)}
    months.pop(None, None)
    if len(months) < 12:
        return None
    others = range(min(months.values()))  # Those further right are means and totals.
    rows: list[Row] = [
        (number, [*(cells[j] for j in others), table.header[column], cells[column]])
        for number, cells in table.rows
        for column in months.values()
    ]
    return replace(table, header=[*(table.header[j] for j in others), "month", heading], rows=rows)
