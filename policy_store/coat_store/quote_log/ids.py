"""Quote ids, which sort by time: 12 hex digits of Unix time in milliseconds, then 80 random bits."""

import os
import time
from datetime import UTC, date, datetime, timedelta

QUOTE_ID_PATTERN = r"^[0-9a-f]{32}$"
HOUR_MILLISECONDS = 3_600_000
DAY_MILLISECONDS = 86_400_000
TIME_DIGITS = 12

EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)
_RANDOM_BYTES = 10
_IDS_PER_DRAW = 256

# Drawn in bulk, because each call for random bytes is a system call that gives up the GIL.
_random_parts: list[str] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_random_parts.clear)


def new_quote_id() -> str:
    """A new id for a quote made now."""
    while True:
        try:
            return (time.time_ns() // 1_000_000).to_bytes(6).hex() + _random_parts.pop()
        except IndexError:
            _random_parts.extend(os.urandom(_RANDOM_BYTES * _IDS_PER_DRAW).hex(" ", _RANDOM_BYTES).split())


def quoted_at(quote_id: str) -> datetime:
    """The time at which the quote was made, to the millisecond."""
    return EPOCH + _milliseconds(quote_id) * _MILLISECOND


def first_id_at(moment: datetime) -> str:
    """The lowest id possible at `moment`. An id is below it exactly when its quote was made earlier."""
    return f"{max(0, (moment - EPOCH) // _MILLISECOND):012x}".ljust(32, "0")


def day_number(day: date) -> int:
    """The days since 1970, as which a UTC date is stored."""
    return (day - EPOCH.date()).days


def date_of(day: int) -> date:
    """The UTC date with that `day_number`."""
    return EPOCH.date() + timedelta(days=day)


def day_of(quote_id: str) -> int:
    """The `day_number` on which the quote was made."""
    return _milliseconds(quote_id) // DAY_MILLISECONDS


def first_id_on(day: int) -> str:
    """The lowest id possible on the day with that `day_number`."""
    return f"{day * DAY_MILLISECONDS:012x}".ljust(32, "0")


def _milliseconds(quote_id: str) -> int:
    """The Unix time in an id, which Postgres writes with hyphens."""
    return int(quote_id.replace("-", "")[:TIME_DIGITS], 16)
