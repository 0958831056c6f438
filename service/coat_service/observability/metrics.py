"""Prometheus metrics aggregated over all of a replica's workers, whichever one is scraped.

Each worker counts in plain dicts and writes a report to a shared folder every second. The library's own multiprocess
mode would take a lock for each count, and could never drop the series of a retired market.
"""

import threading
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple, get_args
from uuid import uuid4

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import TypeAdapter

from coat_service.periodic import PeriodicTask
from coat_store.errors import UnavailableError
from coat_store.monitoring.records import MarketAlertCode
from coat_store.monitoring.report import fleet_alerts
from coat_store.sql.database import Database

BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0)
REPORT_SECONDS = 1
STALE_SECONDS = 5
"""The age of report at which a worker counts as dead. Shorter drops its gauges sooner, but may drop a busy one's."""
_ALERT_SECONDS = 20
"""The time between looks for alerts. Shorter shows an alert sooner, and takes more of the worker's time from quotes."""


class MetricSample(NamedTuple):
    """One worker's value of one series, with its label values."""

    series: str
    labels: tuple[str, ...]
    value: float


class MetricSpec(NamedTuple):
    """A metric's help text and label names, and how to aggregate it over workers.

    `merge` takes their total, or else the worst value, so that no worker's trouble is hidden.
    """

    help: str
    merge: Callable[[list[float]], float]
    labels: tuple[str, ...] = ()


COUNTERS = {
    "requests": MetricSpec("Requests answered.", sum, ("route", "status")),
    "quotes": MetricSpec("Quotes by reason, and items of a batch that were refused.", sum, ("reason",)),
    "log_dropped": MetricSpec("Rows of the quote log that were lost.", sum),
    "task_failures": MetricSpec("Runs of a background task that failed.", sum, ("task",)),
}
GAUGES = {
    "workers": MetricSpec("Workers that are reporting.", sum),
    "ready": MetricSpec("1 if every worker can quote.", min),
    "up": MetricSpec("1 if every worker can reach it.", min, ("dependency",)),
    "task_healthy": MetricSpec("1 if a background task is neither failing nor stuck in any worker.", min, ("task",)),
    "snapshot_source": MetricSpec("Workers by where their snapshot came from.", sum, ("source",)),
    "snapshot_age_seconds": MetricSpec("The longest time since a worker confirmed its snapshot.", max),
    "snapshot_revision": MetricSpec("The oldest revision that a worker holds.", min),
    "corrupt_markets": MetricSpec("Markets whose live version, shadow or experiment cannot be read.", max),
    "live_version": MetricSpec("The lowest version that a worker serves.", min, ("product", "market")),
    "log_backlog": MetricSpec("Rows of the quote log in memory.", sum),
    "log_spilled_bytes": MetricSpec("Bytes of the quote log on disk.", max),
    "alert": MetricSpec("1 for each alert that a market has now.", max, ("product", "market", "code")),
    "alerting_markets": MetricSpec("Markets that have an alert now.", max, ("code",)),
    "totals_lag_seconds": MetricSpec("The age of the oldest quote that is stored and not yet in the totals.", max),
}


class WorkerReport(NamedTuple):
    """One worker's samples, and when they were taken on the monotonic clock."""

    time: float
    samples: list[MetricSample]


_REPORT = TypeAdapter(WorkerReport)


class Counters:
    """One worker's counts of requests and quotes.

    Lock-free: only the event loop writes, and readers copy atomically.
    """

    def __init__(self) -> None:
        self.quotes: defaultdict[str, int] = defaultdict(int)
        self._requests: defaultdict[tuple[str, int, int], int] = defaultdict(int)
        self._seconds: defaultdict[str, float] = defaultdict(float)

    def record_request(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status, bisect_left(BUCKETS, seconds)] += 1
        self._seconds[route] += seconds

    def samples(self) -> Iterator[MetricSample]:
        """The counts as samples. Latency buckets are not yet cumulative."""
        for reason, count in self.quotes.copy().items():
            yield MetricSample("quotes", (reason,), count)
        for (route, status, bucket), count in self._requests.copy().items():
            yield MetricSample("requests", (route, str(status)), count)
            yield MetricSample("bucket", (route, str(bucket)), count)
        for route, seconds in self._seconds.copy().items():
            yield MetricSample("seconds", (route,), seconds)


class Metrics(Collector):
    """A Prometheus collector that merges the reports of all workers.

    `measure` returns this worker's samples. `folder` is where workers share reports; a lone worker needs none.
    """

    def __init__(self, measure: Callable[[], list[MetricSample]], folder: Path | None) -> None:
        self._measure = measure
        self._folder = folder
        self._name = uuid4().hex  # Not the process id, which a later worker could be given again.
        self._writing = threading.Lock()
        self.tasks = [PeriodicTask("metrics", partial(self._write_report, folder), REPORT_SECONDS)] if folder else []

    def collect(self) -> Iterator[Metric]:
        """Yield each metric, merged over workers."""
        values: defaultdict[str, defaultdict[tuple[str, ...], list[float]]] = defaultdict(lambda: defaultdict(list))
        for report in self._reports():
            # A dead worker's counters stay, so that totals never fall. Its gauges are dropped.
            alive = time.monotonic() - report.time < STALE_SECONDS
            for name, labels, value in report.samples:
                if alive or name not in GAUGES:
                    values[name][labels].append(value)
        for kind, catalogue in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, series in catalogue.items():
                family = kind(f"coat_{name}", series.help, labels=series.labels)
                for labels, worker_values in sorted(values[name].items()):
                    family.add_metric(labels, series.merge(worker_values))
                yield family
        latency = HistogramMetricFamily("coat_request_seconds", "Time taken to answer.", labels=["route"])
        for (route,), seconds in sorted(values["seconds"].items()):
            counts = accumulate(sum(values["bucket"][route, str(bucket)]) for bucket in range(len(BUCKETS) + 1))
            latency.add_metric([route], list(zip([*map(str, BUCKETS), "+Inf"], counts, strict=True)), sum(seconds))
        yield latency

    def _reports(self) -> Sequence[WorkerReport]:
        """Every worker's latest report, or only this one's if the folder cannot be used."""
        # Its own counts are read back from the folder too, or the next worker to be asked could show lower ones.
        if self._folder:
            with suppress(UnavailableError):  # The periodic task reports it.
                self._write_report(self._folder)
                return [_REPORT.validate_json(path.read_bytes()) for path in self._folder.glob("*.json")]
        return [WorkerReport(time.monotonic(), self._measure())]

    def _write_report(self, folder: Path) -> None:
        """Replace this worker's report atomically."""
        draft = folder / f"{self._name}.draft"
        with self._writing:
            try:
                folder.mkdir(mode=0o700, exist_ok=True)  # A cleaner of temporary files may have removed it.
                draft.write_bytes(_REPORT.dump_json(WorkerReport(time.monotonic(), self._measure())))
                draft.replace(draft.with_suffix(".json"))
            except OSError as error:
                raise UnavailableError(f"Metrics cannot be shared between workers: {error}.") from error


class AlertMetrics:
    """The monitor's alerts as samples. They are found in the background, so a scrape never waits for SQL.

    While the database is away they stand, and the task reports that it is failing.
    """

    def __init__(self, database: Database, wait_hours: float) -> None:
        self._database = database
        self._wait_hours = wait_hours
        self.samples: list[MetricSample] = []
        self.task = PeriodicTask("alerts", self.refresh, _ALERT_SECONDS)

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
