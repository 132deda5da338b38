"""Which columns of a table give its times."""

import re
from collections.abc import Sequence

from analytics.io.cells import Cell, is_number, text
from analytics.io.errors import InputError, shown
from analytics.io.tables import Table

HEADINGS = {
    "time": ("time",),
    "date": ("date", "datetime", "date_time", "timestamp"),
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "week": ("week",),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
}


def are_numbers(cells: Sequence[Cell]) -> bool:
    """31.01.2020 and 20200131 are dates, though they have nothing but digits and points."""
    first = text(cells[0])
    compact = len(first) == 8 and first.isdigit() and first[:2] in ("18", "19", "20", "21")
    return is_number(cells[0]) and first.count(".") < 2 and not compact


def joined(parts: dict[str, str]) -> str:
    day = parts.get("date") or "-".join(parts[name] for name in ("year", "month", "day") if name in parts)
    if "hour" not in parts:
        return day
    return f"{day} {parts['hour']}" + ("" if ":" in parts["hour"] else f":{parts.get('minute', '0'):0>2}")


def time_columns(table: Table, values: int) -> dict[str, int]:
    """One column, or those that hold the parts of a date."""
    found = {part: table.find(*headings) for part, headings in HEADINGS.items()}
    parts = {part: column for part, column in found.items() if column is not None and column != values}
    if "year" not in parts and table.find("month") is None:  # Alone, mm is more likely to be rain.
        parts.pop("month", None)
    first = {part: table.rows[0][1][column] for part, column in parts.items()}
    if "time" in parts and re.fullmatch(r"\d\d?:[\d:.]+( ?[ap]m)?", text(first["time"]), re.IGNORECASE):
        parts["hour"] = parts.pop("time")
    if "date" in parts and "month" in parts and re.fullmatch(r"\d\d?", text(first["date"])):
        parts["day"] = parts.pop("date")
    clock: dict[str, int] = {part: parts[part] for part in ("hour", "minute") if part in parts and "hour" in parts}
    if "time" in parts:
        return {"date": parts["time"]}
    if "date" in parts:
        return {"date": parts["date"]} | ({} if ":" in text(first["date"]) or are_numbers([first["date"]]) else clock)
    if parts.keys() >= {"year", "month"} and "week" not in parts:
        return {**{part: parts[part] for part in ("year", "month", "day") if part in parts}, **clock}
    if len(parts) > 1:
        headings = [table.header[column] for column in parts.values()]
        raise InputError(f"{table.source}: `time` must name the column of times, as any of {shown(headings)} may be")
    if parts or (len(table.header) == 2 and values == 1):
        return {"date": next(iter(parts.values()), 0)}
    if table.header[0] == "t" and values:
        return {"date": 0}
    raise table.lacks("time", "`time` names the column with the times or dates")
