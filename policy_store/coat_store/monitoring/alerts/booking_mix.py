"""The `booking_mix` alert: the last week's offers fall among the rules unlike the bookings that were expected.

The statistic is the total variation distance between the two sets of shares, which is the share of offers that would
have to change rule. Sampling alone keeps it under

    sum_r sqrt(p_r (1 - p_r) / n) / 2 + sqrt(ln(1 / alpha) / (2 n))

but for a probability of alpha: a bound on its mean, plus McDiarmid's inequality.
"""

import math

from coat_store.monitoring.recent_history import History
from coat_store.monitoring.records import WEEK_DAYS, Alert

_WEEK_DISTANCE = 0.15
"""The distance tolerated over a whole week, in which weekday patterns cancel. Less flags ordinary seasons."""
_PART_WEEK_DISTANCE = 0.25
"""The same for a version that has been quoted on fewer days."""
_ALPHA = 1e-3


def check_booking_mix(history: History) -> Alert | None:
    trained = any(history.expected.bookings)
    # Place 0 is the default, which has an alert of its own.
    recent, usual = history.mix.recent[1:], (history.expected.bookings if trained else history.mix.earlier)[1:]
    offers, bookings = sum(recent), sum(usual)
    if not (offers and bookings):
        return None
    changes = [now / offers - before / bookings for now, before in zip(recent, usual, strict=True)]
    distance = sum(map(abs, changes)) / 2
    days = sum(day.version == history.version for day in history.days)
    tolerated = _WEEK_DISTANCE if days > WEEK_DAYS * (1 if trained else 2) else _PART_WEEK_DISTANCE
    if distance <= tolerated:
        return None
    pooled = [(now + before) / (offers + bookings) for now, before in zip(recent, usual, strict=True)]
    spread = sum(math.sqrt(share * (1 - share)) for share in pooled) / 2 + math.sqrt(-math.log(_ALPHA) / 2)
    if distance <= tolerated + spread * math.sqrt(1 / offers + 1 / bookings):
        return None
    most = changes.index(max(changes))
    return Alert(
        code="booking_mix",
        detail=(
            f"{distance:.0%} of the last week's offers have moved between rules. Rule {most + 1} has "
            f"{recent[most] / offers:.0%} of them, against {usual[most] / bookings:.0%} "
            f"{'in training' if trained else 'before'}."
        ),
        cause="The season, schedule or sales channels have changed, or a key is sent in other units.",
        cure="Check the values that this rule tests. If they are right, train again on a recent log.",
    )
