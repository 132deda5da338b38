"""A table's dates, in the ways that people write them. An order of day and month that is in doubt is refused."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

from analytics.io.cells import Cell, text
from analytics.io.errors import InputError, shown

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ORDERS = ("ymd", "dmy", "mdy")
_CLOCK = re.compile(r"[ T]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?$", re.IGNORECASE)
_FIELD = re.compile(r"\d+|[A-Za-z]+")
_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?|\d{4}[-/]\d\d|\d\d?:[\d:.]+( ?[ap]m)?"
    rf"|(?=.*\d\d)[\d ./-]*({'|'.join(MONTHS)})[a-z]*[ ,./-][\d ,./:-]*([ap]m)?",
    re.IGNORECASE,
)


def is_time(cell: Cell) -> bool:
    """Whether a cell has the form of a date or of a time of day, with separators."""
    return _DATE_OR_CLOCK.fullmatch(cell) is not None if isinstance(cell, str) else isinstance(cell, datetime.date)


class BadDate(InputError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def read_dates(cells: Sequence[Cell], order: str | None = None) -> list[datetime.datetime]:
    """All in one order of year, month and day: the one that is given, or else the only one that fits them all."""
    readings, farthest = {}, 0
    for each in (order,) if order else ORDERS:
        found = []
        with suppress(ValueError, OverflowError):
            for cell in cells:
                found.append(_date(cell, each))
            readings[each] = found
        farthest = max(farthest, len(found))
    if not readings:
        raise BadDate(farthest, f"{shown(text(cells[farthest]))} is not a date such as 2020-01-31, like any above it")
    (first, dates), *others = readings.items()
    for second, found in others:
        for row in (row for row, (a, b) in enumerate(zip(dates, found)) if a != b):
            raise BadDate(
                row,
                f"{shown(text(cells[row]))} could be {dates[row]:%Y-%m-%d} or {found[row]:%Y-%m-%d}. "
                f'Say which, with dates = "{first}" or "{second}"',
            )
    years = [date.year for date in dates]
    if max(years) - min(years) > 80 and not any(re.search(r"\d{4}", text(cell)) for cell in cells):
        row = years.index(max(years))
        raise BadDate(
            row, f"{shown(text(cells[row]))} is read as in {max(years)}, far from others. Write years in full"
        )
    return dates


def on_one_clock(dates: Sequence[datetime.datetime]) -> list[datetime.datetime]:
    """Without time zones: as the clock of the first that has one shows them."""
    offset = next((offset for date in dates if (offset := date.utcoffset()) is not None), datetime.timedelta())
    zone = datetime.timezone(offset)
    return [date.astimezone(zone).replace(tzinfo=None) if date.tzinfo else date for date in dates]


def _date(cell: Cell, order: str) -> datetime.datetime:
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.date):
        return datetime.datetime.combine(cell, datetime.time())
    written, since = text(cell), datetime.timedelta()
    if re.match(r"\d{4}-\d\d-\d\d|\d{8}$", written):
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(written.replace(" UTC", "Z"))
    if clock := _CLOCK.search(written):
        hours = int(clock[1]) if not clock[4] else int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm")
        since = datetime.timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))
        written = written[: clock.start()]
    return _day(written, order) + since


def _day(written: str, order: str) -> datetime.datetime:
    """A month that has no day, as in 2020-03 or Mar 2020, is its first."""
    fields = _FIELD.findall(written)
    if not re.fullmatch(r"[\w\s,./-]+", written, re.ASCII) or len(fields) not in (2, 3):
        raise ValueError
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif fields[1].isalpha() or ("." in written and len(fields) == 3 and order == "mdy"):
        order = "dmy"
    date = dict(zip(order if len(fields) == 3 else order.replace("d", ""), fields))
    if len(date["y"]) not in ((2, 4) if len(fields) == 3 else (4,)):
        raise ValueError
    year = int(date["y"]) if len(date["y"]) == 4 else 1969 + (int(date["y"]) - 69) % 100
    month = MONTHS.index(date["m"][:3].lower()) + 1 if date["m"].isalpha() else int(date["m"])
    return datetime.datetime(year, month, int(date.get("d", 1)))
