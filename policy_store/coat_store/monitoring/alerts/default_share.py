"""The `default_share` alert: the latest quotes no longer carry what the rules test.

It compares a version's latest quotes with its first. Both are windows of quotes and not of time, so a fault shows
within a fixed number of quotes, and stays in view however long it lasts.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence

from coat_store.monitoring.recent_history import FaultCounts, History, unmatched_share
from coat_store.monitoring.records import Alert

_UNMATCHED_RISE = 0.1
"""The rise in the unmatched share that is tolerated, as a part of what was matched. Less flags normal variation."""
_KEY_RISE = 0.25
"""The same for one key's faults, which is more because an optional key comes and goes with the hour and channel."""
_MOST_USUAL_UNMATCHED = 0.3
"""A higher unmatched share is never taken as usual, since the first quotes may have been wrong too."""
_QUOTES_PER_SHOPPER = 4
"""The design effect of repeat shopping: this many quotes count as one independent draw."""
_LOG_ODDS = math.log(1e5)
"""Minus the log of the probability that one look at a steady market raises the alert."""
_ALWAYS_QUOTES = 300
"""A key that this many quotes in a row lack is reported, whatever came before."""
_NAMES_SHOWN = 5


def check_default_share(history: History) -> Alert | None:
    latest, first = history.latest_quotes, history.first_quotes
    quotes, first_quotes = sum(each.quotes for each in latest), sum(each.quotes for each in first)
    if not any(each.unmatched or each.missing or each.unknown for each in latest):
        return None
    unmatched = sum(each.unmatched for each in latest)
    was_unmatched = unmatched_share(first) or 0
    usual = min(was_unmatched, _MOST_USUAL_UNMATCHED) if first else _MOST_USUAL_UNMATCHED
    jumped = _has_risen(unmatched, quotes, usual, _UNMATCHED_RISE)

    def faulty(kind: str, suspects: Iterable[FaultCounts]) -> list[str]:
        """The keys with a kind of fault that all the quotes have, or that has risen among the suspects."""
        now, before, suspected = _by_key(latest, kind), _by_key(first, kind), _by_key(suspects, kind)
        return [
            key
            for key, count in now.most_common()
            if count == quotes >= _ALWAYS_QUOTES
            or (first and _has_risen(suspected[key], quotes, before[key] / first_quotes, _KEY_RISE))
        ]

    # A key that is absent with no other in its place is how some engines send a blank.
    missing, unknown = faulty("missing", (each for each in latest if each.new)), faulty("unknown", latest)
    if jumped:
        missing, unknown = missing or _blamed(latest, "missing"), unknown or _blamed(latest, "unknown")
    elif not (missing or unknown):
        return None
    new = _by_key((each for each in latest if set(each.missing) & set(missing)), "new")
    detail = f"{unmatched / quotes:.0%} of the last {quotes:,} quotes got the default markup or the nearest rule's"
    detail += f", against {was_unmatched:.0%} at first." if jumped and first and was_unmatched == usual else "."
    for label, keys in ("Missing keys", missing), ("New keys", [*dict(new.most_common())]), ("Unknown values", unknown):
        if keys:
            detail += f" {label}: {', '.join(json.dumps(key, ensure_ascii=False) for key in keys[:_NAMES_SHOWN])}."
    if missing:
        cause = "The booking engine has renamed or dropped a key that the rules test, so prices ignore it."
        cure = "Send each key under the name that `coat show` gives, with null for a blank."
    else:
        cause = "The booking engine sends blanks, or values that the table has not seen, such as a new code or format."
        cure = "Send the values as the offer log spelled them, or train again on a log that has the new ones."
    return Alert(code="default_share", detail=detail, cause=cause, cure=cure)


def _has_risen(count: int, quotes: int, usual: float, rise: float) -> bool:
    """Whether a share is surely above its limit, by the Chernoff bound P(share >= s) <= exp(-n KL(s || limit))."""
    share, limit = count / quotes, usual + rise * (1 - usual)
    if share <= limit:
        return False
    divergence = sum(p * math.log(p / q) for p, q in ((share, limit), (1 - share, 1 - limit)) if p)
    return quotes / _QUOTES_PER_SHOPPER * divergence > _LOG_ODDS


def _blamed(counts: Sequence[FaultCounts], kind: str) -> list[str]:
    """The keys with a kind of fault in at least a quarter of the unmatched quotes."""
    unmatched = [each._replace(quotes=each.unmatched) for each in counts]
    total = sum(each.quotes for each in unmatched)
    return [key for key, count in _by_key(unmatched, kind).most_common() if 4 * count >= total]


def _by_key(counts: Iterable[FaultCounts], kind: str) -> Counter[str]:
    """For each key, the quotes that list it as "missing", "unknown" or "new"."""
    quotes: Counter[str] = Counter()
    for each in counts:
        for key in getattr(each, kind):
            quotes[key] += each.quotes
    return quotes
