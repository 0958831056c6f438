"""The `conversion` and `booking_mix` alerts: demand is no longer what the live version was trained on."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist

from coat_store.monitoring.alerts.silence import MIN_MISSED_OUTCOMES
from coat_store.monitoring.recent_history import DayCounts, History
from coat_store.monitoring.records import WEEK_DAYS, Alert

_Z = 4.0
"""Standard errors. Fewer catch a smaller change, and raise more false alarms."""
_MODEL_ERROR = 0.1
"""The standard deviation of the log of a market's true conversion over the one expected."""
_DAY_ERROR = 0.1
"""The least standard deviation of a day's log conversion, beyond sampling. A market's own is used if it is more."""
_WINDOW_DAYS = 3
_WINDOW_SALES = 200
"""The window is the fewest latest days that reach both. Shorter raises and clears sooner, and is less sensitive."""
_MEDIAN_STEP = math.sqrt(2) * NormalDist().inv_cdf(0.75)
"""The median distance between two standard normal draws."""
_WEEK_DISTANCE = 0.15
"""The distance tolerated over a whole week, in which weekday patterns cancel. Less flags ordinary seasons."""
_PART_WEEK_DISTANCE = 0.25
"""The same for a version that has been quoted on fewer days."""
_ALPHA = 1e-3


def check_conversion(history: History) -> Alert | None:
    """Whether the live version sells much more or much less than expected.

    With O sales on d settled days where E were expected, it is raised when

        |ln(O / E)| > z sqrt(model error^2 + day error^2 / d + ln(O / E)^2 / D),    D = 2 (O ln(O / E) - (O - E))

    D is the Poisson deviance, so the last term is the sampling variance in a form that holds for small counts.
    """
    trained = history.expected.conversion(history.expected.bookings)
    days = [day for day in history.days if day.version == history.version and day.day <= history.last_settled]
    usual = trained or _conversion(days)
    # A day whose outcomes never came says nothing of conversion.
    days = [day for day in days if day.offers and (day.answered or day.offers * usual < MIN_MISSED_OUTCOMES)]
    size = _window_size(days, usual, most=len(days) if trained else len(days) // 2)
    if not size:
        return None
    past, window = days[:-size], days[-size:]
    offers, sales = sum(day.offers for day in window), sum(day.sales for day in window)
    variance = _MODEL_ERROR**2
    if trained:
        # A change in the mix of bookings has an alert of its own, so either mix's expectation will do.
        mixed = history.expected.conversion(history.mix.recent) or trained
        expected = sorted([trained, mixed, sales / offers])[1]
    elif past_sales := sum(day.sales for day in past):
        expected, variance = _conversion(past), variance + 1 / past_sales
    else:
        return None
    variance += _day_error(past) ** 2 * sum(day.offers**2 for day in window) / offers**2
    if _standard_errors(sales, expected * offers, variance) <= _Z:
        return None
    detail = (
        f"{sales / offers:.1%} of the last {offers:,} offers that have had time to sell were sold, against "
        f"{expected:.1%} {'expected by training' if trained else 'before'}."
    )
    if sales < expected * offers:
        cause = "Sales are lost or reported late, unseen quotes count as offers, or demand at these prices has fallen."
    else:
        cause = "Demand has risen, or the engine asks less than it is quoted, or reports refusals as not shown."
    cure = "Check the outcomes against the sales system. If they are right, train again on a recent log, or roll back."
    return Alert(code="conversion", detail=detail, cause=cause, cure=cure)


def _conversion(days: Sequence[DayCounts]) -> float:
    return sum(day.sales for day in days) / max(sum(day.offers for day in days), 1)


def _window_size(days: Sequence[DayCounts], conversion: float, most: int) -> int:
    offers = 0
    for size, day in enumerate(days[::-1][:most], 1):
        offers += day.offers
        if size >= _WINDOW_DAYS and offers * conversion >= _WINDOW_SALES:
            return size
    return most


def _day_error(days: Sequence[DayCounts]) -> float:
    """The overdispersion of daily log conversion, from its median step, which a change of level barely moves."""
    if len(days) < WEEK_DAYS:
        return _DAY_ERROR
    rates = [math.log((day.sales + 0.5) / day.offers) for day in days]
    steps = sorted(abs(after - before) for before, after in pairwise(rates))
    sampling = len(days) / max(sum(day.sales for day in days), 1)
    return math.sqrt(max((steps[len(steps) // 2] / _MEDIAN_STEP) ** 2 - sampling, _DAY_ERROR**2))


def _standard_errors(sales: int, expected: float, variance: float) -> float:
    """How far the sales are from those expected. Half a sale stands for none, whose log is not finite."""
    observed = max(sales, min(0.5, expected))
    log_ratio = math.log(observed / expected)
    deviance = 2 * (observed * log_ratio - observed + expected)
    return abs(log_ratio) / math.sqrt(variance + log_ratio**2 / deviance) if deviance > 0 else 0


def check_booking_mix(history: History) -> Alert | None:
    """Whether the last week's offers fall among the rules unlike the bookings that were expected.

    The statistic is the total variation distance between the two sets of shares, which is the share of offers that
    would have to change rule. Sampling alone keeps it under

        sum_r sqrt(p_r (1 - p_r) / n) / 2 + sqrt(ln(1 / alpha) / (2 n))

    but for a probability of alpha: a bound on its mean, plus McDiarmid's inequality.
    """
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
