"""The `no_quotes` and `no_outcomes` alerts: a silence that the market's own past does not explain."""

from itertools import takewhile

from coat_store.monitoring.recent_history import History
from coat_store.monitoring.records import WEEK_DAYS, Alert
from coat_store.quote_log.ids import date_of

MIN_MISSED_OUTCOMES = 20
"""The expected outcomes that must be missing before the alert is raised.

Even if only half as many were really due, a Poisson count of zero has a probability of 1 in 20,000.
"""
_LEAST_ANSWERED = 0.02
"""The share of offers taken to be due an outcome where neither training nor the past gives one."""
_GAP_FACTOR = 2
"""A silence must be this many times the longest one seen, which covers quiet nights and weekends."""
_LEAST_HOURS = 2
_LEAST_HOURS_AT_FIRST = 26
"""The shortest silence that counts, and the same before a whole week has shown the market's pattern."""
_OFFERS_PER_ARRIVAL = 5
"""Offers come in bursts, so this many count as one independent arrival."""
_SILENCE_PROBABILITY = 1e-5


def check_quotes(history: History) -> Alert | None:
    """Whether quotes have stopped.

    After n Poisson arrivals in a time t, a silence of s has the predictive probability (1 + s / t)^-n. That protects
    thin markets, whose longest gap so far says little.
    """
    if not history.active_hours:
        return None
    first_day = min(history.active_hours)
    bits = sum(hours << 24 * (day - first_day) for day, hours in history.active_hours.items())
    silence = history.now - 24 * first_day - bits.bit_length()
    if silence < _LEAST_HOURS:
        return None
    hours = f"{bits:b}".rstrip("0")
    longest = max(map(len, hours.split("1")))
    least = _LEAST_HOURS + _GAP_FACTOR * longest
    if len(hours) < 24 * WEEK_DAYS:
        least = max(least, _LEAST_HOURS_AT_FIRST)
    arrivals = max(bits.bit_count(), sum(day.offers for day in history.days) / _OFFERS_PER_ARRIVAL)
    if silence < least or (1 + silence / len(hours)) ** -arrivals > _SILENCE_PROBABILITY:
        return None
    return Alert(
        code="no_quotes",
        detail=f"No quote has been logged for {int(silence):,} hours. The longest silence before was {longest:,}.",
        cause="The booking engine no longer asks for this market, or asks under another name, or the log is held up.",
        cure="Check the engine's calls and the service's `/readyz`. If the market has closed, retire it.",
    )


def check_outcomes(history: History) -> Alert | None:
    """Whether outcomes have stopped. The market's own share of answered offers allows for reporting only sales."""
    silent = list(takewhile(lambda day: not day.answered, reversed(history.days)))
    offers = sum(day.offers for day in silent if day.day <= history.last_settled)
    if not offers:
        return None
    if before := history.days[: -len(silent)]:
        share = sum(day.answered for day in before) / sum(day.offers for day in before)
    else:
        share = history.expected.conversion(history.expected.bookings) or _LEAST_ANSWERED
    if offers * share < MIN_MISSED_OUTCOMES:
        return None
    return Alert(
        code="no_outcomes",
        detail=f"No outcome has come for any offer since {date_of(silent[-1].day)}, and {offers:,} have had time to.",
        cause="The booking engine or the nightly file no longer reports outcomes, or reports them under other ids.",
        cure="Report the missing outcomes: late ones count. If they always take this long, raise --wait-hours.",
    )
