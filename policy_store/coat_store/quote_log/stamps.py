"""A report's stamp: text of one length that sorts by the time which the report gives, and then by its arrival."""

import threading
import time
from datetime import datetime, timedelta

from coat_store.quote_log.ids import EPOCH

_DIGITS = 14
"""Of each of the two times, which are Unix microseconds in hexadecimal."""
STAMP_LENGTH = 2 * _DIGITS

_MICROSECOND = timedelta(microseconds=1)
_last_arrival = 0
_arrival_lock = threading.Lock()


def new_stamp(reported_at: datetime | None) -> str:
    """The stamp of a report that arrives now. One that gives no time has that of its arrival."""
    arrived = _arrival()
    said = max(0, (reported_at - EPOCH) // _MICROSECOND) if reported_at else arrived
    return f"{said:0{_DIGITS}x}{arrived:0{_DIGITS}x}"


def time_of(stamp: str | None) -> datetime:
    """The time that a report gave, or `EPOCH` if it has no stamp. A new report with that time just outranks it."""
    return EPOCH + (int(stamp[:_DIGITS], 16) if stamp else 0) * _MICROSECOND


def _arrival() -> int:
    """The Unix time in microseconds, and always later than the last, so that the reports of a batch keep its order."""
    global _last_arrival
    with _arrival_lock:
        _last_arrival = max(time.time_ns() // 1000, _last_arrival + 1)
        return _last_arrival
