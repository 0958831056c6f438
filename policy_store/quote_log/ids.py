"""A quote's id: 12 hex digits of Unix time in milliseconds, then 80 random bits."""

import os
import time
from datetime import UTC, datetime, timedelta

QUOTE_ID_PATTERN = r"^[0-9a-f]{32}$"

_EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)
_RANDOM_BYTES = 10
_IDS_PER_DRAW = 256

# Drawn in bulk, because each call for random bytes is a system call that gives up the GIL.
_random_parts: list[str] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_random_parts.clear)


def new_quote_id() -> str:
    while True:
        try:
            return (time.time_ns() // 1_000_000).to_bytes(6).hex() + _random_parts.pop()
        except IndexError:
            _random_parts.extend(os.urandom(_RANDOM_BYTES * _IDS_PER_DRAW).hex(" ", _RANDOM_BYTES).split())


def quoted_at(quote_id: str) -> datetime:
    return _EPOCH + int(quote_id[:12], 16) * _MILLISECOND


def first_id_at(moment: datetime) -> str:
    """Above the id of every earlier quote, and above no other."""
    return f"{max(0, (moment - _EPOCH) // _MILLISECOND):012x}".ljust(32, "0")
