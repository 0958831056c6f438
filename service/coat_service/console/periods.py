"""The period that a page of results covers, and how current its totals are."""

from datetime import UTC, datetime, time, timedelta
from typing import Annotated

from fastapi import Depends, Query

from coat_service.pages.earnings import DayRange
from coat_store.monitoring.records import MonitorReport

PERIOD_DAYS = (7, 30, 90)
"""The periods on offer. The first page sums every market's days, so a longer one would be slow."""
DEFAULT_DAYS = 30
_MOST_BEHIND = timedelta(minutes=2)
"""Totals trail the log by up to a minute. Past twice that, something is holding them up."""


def _period(days: Annotated[int, Query(ge=min(PERIOD_DAYS), le=max(PERIOD_DAYS))] = DEFAULT_DAYS) -> DayRange:
    today = datetime.now(UTC).date()
    return DayRange(today - timedelta(days=days - 1), today)


ChosenPeriod = Annotated[DayRange, Depends(_period)]


def start_of(period: DayRange) -> datetime:
    """The period's first instant."""
    return datetime.combine(period.first, time(), UTC)


def behind_since(counted_until: datetime) -> datetime | None:
    """The time up to which totals are complete, if that is long enough ago to warn of."""
    return counted_until if datetime.now(UTC) - counted_until > _MOST_BEHIND else None


def period_values(period: DayRange, report: MonitorReport | None) -> dict[str, object]:
    """The values with which a template offers the other periods, and warns of totals that are behind."""
    return {
        "period": period,
        "period_days": PERIOD_DAYS,
        "days": None if period.length == DEFAULT_DAYS else period.length,
        "behind_since": behind_since(report.counted_until) if report else None,
        "log_alerts": report.alerts if report else (),
    }
