"""Dates as people write them: `2026-03-31`, `31/03/26 14:05`, `Mar 31, 2026`, a spreadsheet's `46112`."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

import polars as pl

Order = Literal["dmy", "mdy", "ymd"]

_EPOCH = date(1970, 1, 1)
_SERIAL_ZERO = date(1899, 12, 30)
# 1954 to 2119. Any other number is more likely a count than a date.
_SERIALS = range(20_000, 80_000)
_CENTURY_TURN = 69
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: month for month, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}

_TIME = r"(?i)(?:T|,?\s+(?:at\s+)?)[0-9]{1,2}:[0-9]{2}[0-9:.,]*\s*(?:[ap]\.?m\.?)?\s*[a-z]{0,4}\s*(?:[+-][0-9:]+)?$"
_SERIAL_TIME = r"^([0-9]{5}|[0-9]{8})[.,][0-9]+$"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"(?:[\s,./年月-]+|(?<=[0-9])(?=[a-z])|(?<=[a-z])(?=[0-9]))"
_PARTS = re.compile(f"{_PART}{_GAP}{_PART}{_GAP}{_PART}[.日]?")


def read_days(cells: pl.Series, order: Order) -> pl.Series:
    """Days since 1970 by the clock that the cell is written in, and null for whatever is not a date."""
    dates = cells.str.replace(_TIME, "").str.replace(_SERIAL_TIME, "${1}")
    return dates.replace_strict({text: _day(text, order) for text in dates.unique()}, return_dtype=pl.Int32)


@lru_cache(maxsize=20_000)
def _day(text: str, order: Order) -> int | None:
    try:
        return (_date(_WEEKDAY.sub("", text.lower()), order) - _EPOCH).days
    except (ValueError, KeyError):
        return None


def _date(text: str, order: Order) -> date:
    if re.fullmatch("[0-9]{5}", text) and int(text) in _SERIALS:
        return _SERIAL_ZERO + timedelta(int(text))
    found = re.fullmatch("((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})", text) or _PARTS.fullmatch(text)
    if not found:
        raise ValueError(text)
    parts = dict(zip(_evident_order(found[1], found[2]) or order, found.groups(), strict=True))
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTH_NUMBERS[parts["m"]]
    return date(_year(parts["y"]), month, int(parts["d"]))


def _evident_order(first: str, second: str) -> Order | None:
    if first.isalpha():
        return "mdy"
    if len(first) == len("2026"):
        return "ymd"
    return "dmy" if second.isalpha() else None


def _year(digits: str) -> int:
    if len(digits) == len("26"):
        return int(digits) + (2000 if int(digits) < _CENTURY_TURN else 1900)
    if len(digits) != len("2026"):
        raise ValueError(digits)
    return int(digits)
