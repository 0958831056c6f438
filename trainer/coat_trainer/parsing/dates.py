"""Parsing dates and times in common formats: `2026-03-31`, `31/03/26 14:05`, `Mar 31, 2026`, the Excel serial `46112`.

A lenient parser such as dateutil's is not used: it fills in missing parts and swaps day and month when the requested
order fails, whereas inferring a column's date order needs such cells to be rejected.
"""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal

import polars as pl

from coat_store.text.times import EPOCH, HOURS_IN_A_DAY, read_iso
from coat_trainer.parsing.cells import plain_width

DateOrder = Literal["dmy", "mdy", "ymd"]
INSTANT = pl.Datetime("us", "UTC")

_EXCEL_EPOCH = date(1899, 12, 30)
# 1954 to 2119. Any other number is more likely a count than a date.
_EXCEL_SERIALS = range(20_000, 80_000)
# Two-digit years from this one on are in the 1900s, as in POSIX strptime.
_PIVOT_YEAR = 69
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: month for month, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}

_TIME = r"(?i)(?:T|,?\s+(?:at\s+)?)[0-9]{1,2}:[0-9]{2}[0-9:.,]*\s*(?:[ap]\.?m\.?)?\s*[a-z]{0,4}\s*(?:[+-][0-9:]+)?$"
_SERIAL_TIME = r"^([0-9]{5}|[0-9]{8})[.,][0-9]+$"
_SERIAL = "[0-9]{5}"
_SECONDS = r"(:[0-9]{2}):(?:[0-5][0-9]|60)(?:[.,:][0-9]+)?"
_CLOCK = re.compile(r"(?i)[^0-9]+([0-9]{1,2}):([0-5][0-9])(?![0-9:])\.?\s*(?:([ap])(?:\.?m)?\b)?")
_CLOCK_AND_OFFSET = (
    r"(?i)(?:t|\s)[0-9]{1,2}:(?<minute>[0-9]{2})(?::(?<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?:[ap]\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?\s*(?:(?<sign>[+-])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?(?:\[[\w/+-]+\])?$"
)
_SERIAL_FRACTION = r"^[0-9]{5}[.,]([0-9]+)$"
_HOUR, _DAY = 3600, 86_400
_HOURS_ON_A_DIAL = 12
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DELIMITER = r"(?:[\s,./年月-]+|(?<=[0-9])(?=[a-z])|(?<=[a-z])(?=[0-9]))"
_PARTS = re.compile(f"{_PART}{_DELIMITER}{_PART}{_DELIMITER}{_PART}[.日]?")


def read_days(cells: pl.Series, order: DateOrder) -> pl.Series:
    """Parse text cells as days since 1970-01-01, with null for any cell that is not a date.

    The time and time zone are dropped, so the day is the local one. `order` applies where the cell does not show its
    own.
    """
    dates = plain_width(cells).str.replace(_TIME, "").str.replace(_SERIAL_TIME, "${1}")
    return dates.replace_strict({text: _epoch_days(text, order) for text in dates.unique()}, return_dtype=pl.Int32)


def local_times(cells: pl.Series, days: pl.Series) -> pl.DataFrame:
    """Return the `day` and `hour` of text cells whose `days` have been read, as written in whatever zone.

    The hour is null for a date alone, and both are for a cell whose date or time is invalid.
    """
    cells = plain_width(cells).set(days.is_null(), None)
    # Without their dates and seconds, the times are few enough to be read in Python.
    clocks = cells.str.extract(_TIME, 0).str.replace(_SECONDS, "${1}")
    hours = clocks.replace_strict({text: _clock_hour(text) for text in clocks.unique()}, return_dtype=pl.Int32)
    days = days.set(clocks.is_not_null() & hours.is_null(), None)
    others = cells.set(clocks.is_not_null(), None)
    hours = hours.fill_null(
        others.replace_strict({text: _other_hour(text) for text in others.unique()}, return_dtype=pl.Int32)
    )
    if hours.count():  # Among times, a whole serial number is a midnight.
        hours = hours.set(others.str.contains(f"^{_SERIAL}$").fill_null(False), 0)
    return pl.DataFrame({"day": days + hours.fill_null(0) // HOURS_IN_A_DAY, "hour": hours % HOURS_IN_A_DAY})


def _clock_hour(text: str | None) -> int | None:
    """Return the hour of a time such as ` 8:30 PM` or `T20:30Z`, which is 24 for 24:00; or None if it is invalid."""
    if not (found := _CLOCK.match(text or "")):
        return None
    hour, minute, half = int(found[1]), int(found[2]), (found[3] or "").lower()
    if half and hour <= _HOURS_ON_A_DIAL:
        return hour % _HOURS_ON_A_DIAL + (_HOURS_ON_A_DIAL if half == "p" else 0)
    return hour if half != "a" and (hour, minute) <= (HOURS_IN_A_DAY, 0) else None


def _other_hour(text: str | None) -> int | None:
    """Return the hour of a serial number such as `46112.35`, or of ISO 8601's rarer forms; or None if it has none."""
    if found := re.fullmatch(f"{_SERIAL}[.,]([0-9]+)", text or ""):
        # To the second, since a spreadsheet's 08:00 is 0.33333 of a day.
        return round(float(f"0.{found[1]}") * _DAY) // _HOUR
    time = read_iso(text or "")
    return time.hour if time else None


@lru_cache(maxsize=20_000)
def _epoch_days(text: str, order: DateOrder) -> int | None:
    """Return a date's days since 1970-01-01, ignoring a leading weekday, or None if it is not a date."""
    try:
        return (_parse_date(_WEEKDAY.sub("", text.lower()), order) - EPOCH).days
    except (ValueError, KeyError):
        time = read_iso(text)
        return time.day if time else None


def _parse_date(text: str, order: DateOrder) -> date:
    """Parse lower-case text without a time. Raises `ValueError` or `KeyError` if it is not a date."""
    if re.fullmatch(_SERIAL, text) and int(text) in _EXCEL_SERIALS:
        return _EXCEL_EPOCH + timedelta(int(text))
    found = re.fullmatch("((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})", text) or _PARTS.fullmatch(text)
    if not found:
        raise ValueError(text)
    parts = dict(zip(_implied_order(found[1], found[2]) or order, found.groups(), strict=True))
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTH_NUMBERS[parts["m"]]
    return date(parse_year(parts["y"]), month, int(parts["d"]))


def _implied_order(first: str, second: str) -> DateOrder | None:
    """Return the order that a month's name or a leading four-digit year implies, or None if there is neither."""
    if first.isalpha():
        return "mdy"
    if len(first) == len("2026"):
        return "ymd"
    return "dmy" if second.isalpha() else None


def parse_year(digits: str) -> int:
    """Parse a year of two or four digits."""
    if len(digits) == len("26"):
        return int(digits) + (2000 if int(digits) < _PIVOT_YEAR else 1900)
    if len(digits) != len("2026"):
        raise ValueError(digits)
    return int(digits)


def date_marks(cells: pl.Series) -> pl.Series:
    """Text that is alike for one time to the minute, in any format and with the day or the month first."""
    time = read_instants(cells, read_days(cells, "dmy").fill_null(read_days(cells, "mdy")))
    day, month = time.dt.day().cast(pl.Int32), time.dt.month().cast(pl.Int32)
    marks = time.dt.strftime("%Y %H:%M ") + (day * month).cast(pl.String) + " " + (day + month).cast(pl.String)
    return marks.fill_null(cells.set(cells == "", None))


def read_instants(cells: pl.Series, days: pl.Series) -> pl.Series:
    """The times of cells whose `days` have been read, in UTC unless they have an offset. Null for a zone like CET."""
    cells = plain_width(cells)
    parts = local_times(cells, days).hstack(cells.str.extract_groups(_CLOCK_AND_OFFSET).struct.unnest())
    parts = parts.with_columns(written=days, fraction="0." + cells.str.extract(_SERIAL_FRACTION))

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.String).str.replace(",", ".").cast(pl.Float64)

    ahead = number("hours").fill_null(0) * _HOUR + number("minutes").fill_null(0) * 60
    offset = pl.when(pl.col("sign") == "-").then(-ahead).otherwise(ahead)
    on_clock = number("hour") * _HOUR + number("minute") * 60 + number("second").fill_null(0) - offset
    seconds = pl.coalesce(
        number("written") * _DAY + (number("fraction") * _DAY).round(),
        number("day") * _DAY + on_clock,
        pl.when(number("hour").fill_null(0) == 0, pl.lit(~cells.str.contains("[0-9][:T][0-9]"))).then(
            number("day") * _DAY
        ),
    )
    instants = parts.select((seconds * 1e6).round().cast(pl.Int64).cast(INSTANT)).to_series()
    rare = cells.set(instants.is_not_null() | days.is_null(), None)
    return instants.fill_null(pl.Series([_iso(cell) for cell in rare], dtype=INSTANT)) if rare.count() else instants


def _iso(cell: str | None) -> datetime | None:
    """A time in one of ISO 8601's rarer forms, such as 20260331T0830Z."""
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(cell or "")
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    return None
