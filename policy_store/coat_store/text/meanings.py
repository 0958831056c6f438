"""What a category's value means if it is a time, a date or a number, which each program spells in its own way.

The forms are fewer than a number feature reads, because a category also holds codes: seat `12D` is no duration, `1E3`
and `007` are no numbers, and `10:00-12:00` is no time in a zone.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from coat_store.text.numerals import currencies_named, parse_number
from coat_store.text.times import format_quantity, parse_quantity
from coat_store.text.values import Value, value_key

_LONGEST_TEXT = 64
_CLOCK = re.compile(r"(?:[0-9]+ days?,? )?[0-9]+:[0-9]{2}(?::[0-9]{2}(?:\.0+)?)?|[0-9:.]+ ?[ap]\.?m\.?")
_TIMESTAMP = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})([t ][0-9].*)?")
_MARK = r"[a-z]{0,2}[^\w\s.,%+\-()]"
_NUMBER = re.compile(
    rf"-?(?:({_MARK}) ?|([a-z]{{3}}) )?-?(?:0|[1-9][0-9]{{0,14}})(?:[.,][0-9]+){{0,4}}"
    rf"(?: ?%| ?({_MARK})| ([a-z]{{3}}))?"
)


class Meaning(NamedTuple):
    """A value in one spelling, with the sign or code of its currency if it has one."""

    text: str
    currency: str = ""


def meaning_of(value: Value) -> Meaning | None:
    """The same for `12:00`, `12:00:00` and `12 PM`, for a date and its midnight, and for `0.25` and `25%`."""
    key = value_key(value)
    return _meaning(key) if len(key) <= _LONGEST_TEXT else None


@lru_cache(maxsize=4096)
def _meaning(key: str) -> Meaning | None:
    if _CLOCK.fullmatch(key):
        hours = parse_quantity(key, "time" if key.rstrip(".").endswith("m") else "duration")
        return None if hours is None else Meaning(format_quantity(hours, "time"))
    if found := _TIMESTAMP.fullmatch(key):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}{found[4] or ''}".upper())
            return Meaning(str(moment.astimezone(UTC) if moment.tzinfo else moment).removesuffix(" 00:00:00"))
    if (found := _NUMBER.fullmatch(key)) and (number := parse_number(key.upper())) is not None:
        mark = next(filter(None, found.groups()), "")
        codes = currencies_named(mark.upper())
        return Meaning(repr(number).removesuffix(".0"), min(codes) if len(codes) == 1 else mark)
    return None
