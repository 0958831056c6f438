"""Times of day and durations as hours, in the forms that people and programs write, and dates in ISO 8601."""

import math
import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from coat_store.text.values import Value, value_key

Unit = Literal["time", "duration"]
"""What a number feature measures: hours since midnight, or hours elapsed."""

EPOCH = date(1970, 1, 1)
HOURS_IN_A_DAY = 24

_HOUR = 3600
_DAY = HOURS_IN_A_DAY * _HOUR
_LONGEST_TEXT = 64
_AMOUNT = r"([0-9]+(?:[.,][0-9]+)?)"
_SECONDS = r"(?::([0-5][0-9](?:[.,][0-9]+)?))?"

_CLOCK = re.compile(
    rf"(?:[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}[t ]|t)?([0-9]{{1,2}})(?::| ?h ?)([0-5][0-9]){_SECONDS}"
    r" ?(?:h|uhr|z|utc|[+-][0-9]{2}(?::?[0-9]{2})?)?"
)
_FOUR_DIGIT_CLOCK = re.compile(r"([0-9]{1,2})([0-5][0-9])()")
_TWELVE_HOUR_CLOCK = re.compile(rf"(0?[1-9]|1[0-2])(?:[:.]([0-5][0-9]){_SECONDS})? ?([ap])\.? ?m\.?")
_NAMED_TIMES = {"midnight": 0, "noon": 12 * _HOUR}

_ELAPSED = re.compile(rf"(?:([0-9]+) ?d(?:ays?)?,? )?([0-9]+)(?::| ?h ?)([0-5][0-9]){_SECONDS}")
_ISO_DURATION = re.compile(rf"p(?:{_AMOUNT}d)?(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?")
_WORDED_DURATION = re.compile(
    "".join(
        rf"(?:{_AMOUNT} ?(?:{names})\.?,? ?)?"
        for names in ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
    )
)

_LAST_DAY = (date.max - EPOCH).days
_LONGEST_DATE = 100
# `datetime.fromisoformat` would take the offset of 2026-03-31+02:00 for a time, and a date alone for midnight.
_ISO_8601 = re.compile(
    r"(?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2}|(?:19|20)[0-9]{6})"
    r"(?:[t ](?P<hour>[01][0-9]|2[0-3]|24(?![0:.,]*[1-9]))(?::?[0-5][0-9](?::?(?:[0-5][0-9]|60)(?:[.,][0-9]+)?)?)?)?"
    r"(?: ?(?:z|utc|[+-](?:[01][0-9]|2[0-3])(?::?[0-5][0-9])?))?(?:\[[a-z0-9_/+-]+\])?"
)


class LocalTime(NamedTuple):
    """A date as days since 1970-01-01, and its hour if it has a time of day."""

    day: int
    hour: int | None = None


def read_iso(text: str) -> LocalTime | None:
    """An ISO 8601 calendar date, with or without a time and a zone; or None. 24:00 is hour 0 of the next day."""
    return _read_iso(text) if len(text) <= _LONGEST_DATE else None


@lru_cache(maxsize=4096)
def _read_iso(text: str) -> LocalTime | None:
    found = _ISO_8601.fullmatch(value_key(text))
    if not found:
        return None
    try:
        day = (date.fromisoformat(found["date"]) - EPOCH).days
    except ValueError:
        return None
    if not found["hour"]:
        return LocalTime(day)
    carry, hour = divmod(int(found["hour"]), HOURS_IN_A_DAY)
    return LocalTime(day + carry, hour) if day + carry <= _LAST_DAY else None


def parse_quantity(value: Value | datetime, unit: Unit) -> float | None:
    """The value in hours, or None if it is not a quantity of this unit.

    A time is `8:30`, `08:30:00`, `8:30 PM`, `12 AM`, `8h30`, `0830` or a timestamp's clock time, as written in whatever
    zone. A duration is `26:10`, `PT1H45M`, `1h 45m` or `1 day, 2:10:00`. Both take `time` and `timedelta` objects, and
    a plain number of hours.
    """
    text = value_key(value)
    if isinstance(value, timedelta):
        seconds: float | None = value.total_seconds()
    elif len(text) > _LONGEST_TEXT:
        return None
    else:
        seconds = _time_in_seconds(text) if unit == "time" else _duration_in_seconds(text)
    if seconds is None:
        seconds = _plain_hours_in_seconds(text)
    if seconds is None or (unit == "time" and not 0 <= seconds <= _DAY):
        return None
    # A workbook stores 8:30 as a fraction of a day, which can fall just short of it.
    return round(seconds, 3) / _HOUR


def units_of(value: Value | datetime) -> frozenset[Unit]:
    """The units in which the value is written: both for `8:30`, one for `8 PM` or `26:10`, none for a plain number.

    A timestamp has none either: it can be read as a time of day, but does not say that it is one.
    """
    if isinstance(value, time | timedelta):
        return frozenset({"time" if isinstance(value, time) else "duration"})
    text = value_key(value)
    if _plain_hours_in_seconds(text) is not None or re.match("[0-9]{4}-", text):
        return frozenset()
    units: tuple[Unit, ...] = ("time", "duration")
    return frozenset(unit for unit in units if parse_quantity(text, unit) is not None)


def format_quantity(hours: float, unit: Unit) -> str:
    """Hours as a time such as `08:30` or a duration such as `1h 45m`, to the second. `parse_quantity` reads it back."""
    minutes, seconds = divmod(round(abs(hours) * _HOUR), 60)
    whole_hours, minutes = divmod(minutes, 60)
    if unit == "time":
        text = f"{whole_hours:02}:{minutes:02}" + (f":{seconds:02}" if seconds else "")
    else:
        parts = zip((whole_hours, minutes, seconds), "hms", strict=True)
        text = " ".join(f"{count}{letter}" for count, letter in parts if count) or "0m"
    return f"-{text}" if hours < 0 else text


def to_whole_seconds(hours: float) -> float:
    """Hours rounded to the second, so that `format_quantity` loses nothing."""
    return round(hours * _HOUR) / _HOUR


def _time_in_seconds(text: str) -> float | None:
    if found := _CLOCK.fullmatch(text) or _FOUR_DIGIT_CLOCK.fullmatch(text):
        return _in_seconds(None, *found.groups())
    if found := _TWELVE_HOUR_CLOCK.fullmatch(text):
        hour = int(found[1]) % 12 + (12 if found[4] == "p" else 0)
        return _in_seconds(None, str(hour), found[2], found[3])
    return _NAMED_TIMES.get(text)


def _duration_in_seconds(text: str) -> float | None:
    unsigned = text.removeprefix("-")
    found = _ELAPSED.fullmatch(unsigned) or _ISO_DURATION.fullmatch(unsigned) or _WORDED_DURATION.fullmatch(unsigned)
    if not found or not any(found.groups()):
        return None
    return _in_seconds(*found.groups()) * (1 if unsigned == text else -1)


def _plain_hours_in_seconds(text: str) -> float | None:
    try:
        seconds = float(text) * _HOUR
    except ValueError:
        return None
    return seconds if math.isfinite(seconds) else None


def _in_seconds(*parts: str | None) -> float:
    """The total of days, hours, minutes and seconds, each given as text or left out."""
    sizes = (_DAY, _HOUR, 60, 1)
    return sum(float(part.replace(",", ".")) * size for part, size in zip(parts, sizes, strict=True) if part)
