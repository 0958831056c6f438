"""The monitor's alerts as metric samples. They are found in the background, so a scrape never waits for SQL."""

from typing import get_args

from coat_service.observability.metrics import MetricSample
from coat_service.periodic import PeriodicTask
from coat_store.monitoring.records import MarketAlertCode
from coat_store.monitoring.report import fleet_alerts
from coat_store.sql.database import Database

_PAUSE_SECONDS = 20
"""Shorter shows an alert sooner, and takes more of the worker's time from quotes."""


class AlertMetrics:
    """Keeps the latest alerts. While the database is away they stand, and the task reports that it is failing."""

    def __init__(self, database: Database, wait_hours: float) -> None:
        self._database = database
        self._wait_hours = wait_hours
        self.samples: list[MetricSample] = []
        self.task = PeriodicTask("alerts", self.refresh, _PAUSE_SECONDS)

    def refresh(self) -> None:
        """Find the alerts. Only a raised one has a series by market, so a large fleet adds few."""
        alerts, lag = fleet_alerts(self._database, self._wait_hours)
        raised = [(*market, alert.code) for market, of_market in alerts.items() for alert in of_market]
        codes = [code for *_, code in raised]
        self.samples = [
            *(MetricSample("alert", labels, 1) for labels in raised),
            *(MetricSample("alerting_markets", (code,), codes.count(code)) for code in get_args(MarketAlertCode)),
            MetricSample("totals_lag_seconds", (), lag.total_seconds()),
        ]
