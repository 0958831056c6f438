"""Prometheus metrics for all the workers of a service, whichever of them is asked.

Each worker counts in plain dicts and leaves a report in a shared folder every second. The library's own multiprocess
mode would take a lock for each count, and could never drop the series of a retired market.
"""

import logging
import threading
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import TypeAdapter

log = logging.getLogger(__name__)

BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0)
REPORT_SECONDS = 1
STALE_SECONDS = 5


class Sample(NamedTuple):
    series: str
    labels: tuple[str, ...]
    value: float


class Series(NamedTuple):
    """`merge` makes one value of the workers' own: their total, or the worst, so that no trouble is hidden."""

    help: str
    merge: Callable[[list[float]], float]
    labels: tuple[str, ...] = ()


COUNTERS = {
    "requests": Series("Requests answered.", sum, ("route", "status")),
    "quotes": Series("Quotes by reason, and items of a batch that were refused.", sum, ("reason",)),
    "log_dropped": Series("Rows of the quote log that were lost.", sum),
}
GAUGES = {
    "workers": Series("Workers that are reporting.", sum),
    "ready": Series("1 if every worker can quote.", min),
    "up": Series("1 if every worker can reach it.", min, ("dependency",)),
    "snapshot_source": Series("Workers by where their snapshot came from.", sum, ("source",)),
    "snapshot_age_seconds": Series("The longest time since a worker confirmed its snapshot.", max),
    "snapshot_revision": Series("The oldest revision that a worker holds.", min),
    "corrupt_markets": Series("Markets whose live or shadow version cannot be read.", max),
    "live_version": Series("The lowest version that a worker serves.", min, ("product", "market")),
    "log_backlog": Series("Rows of the quote log in memory.", sum),
    "log_spilled_bytes": Series("Bytes of the quote log on disk.", max),
}


class Report(NamedTuple):
    time: float
    samples: list[Sample]


_REPORT = TypeAdapter(Report)


class Tally:
    """What one worker has answered. It takes no lock: the event loop writes, and readers copy in one step."""

    def __init__(self) -> None:
        self.quotes: defaultdict[str, int] = defaultdict(int)
        self._requests: defaultdict[tuple[str, int, int], int] = defaultdict(int)
        self._seconds: defaultdict[str, float] = defaultdict(float)

    def request(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status, bisect_left(BUCKETS, seconds)] += 1
        self._seconds[route] += seconds

    def samples(self) -> Iterator[Sample]:
        for reason, count in self.quotes.copy().items():
            yield Sample("quotes", (reason,), count)
        for (route, status, bucket), count in self._requests.copy().items():
            yield Sample("requests", (route, str(status)), count)
            yield Sample("bucket", (route, str(bucket)), count)
        for route, seconds in self._seconds.copy().items():
            yield Sample("seconds", (route,), seconds)


class Metrics(Collector):
    """`measure` gives this worker's samples. A lone worker needs no `folder`."""

    def __init__(self, measure: Callable[[], list[Sample]], folder: Path | None) -> None:
        self._measure = measure
        self._folder = folder
        self._name = uuid4().hex  # Not the process id, which a later worker could be given again.
        self._writing = threading.Lock()

    def exposition(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        values: defaultdict[str, defaultdict[tuple[str, ...], list[float]]] = defaultdict(lambda: defaultdict(list))
        for report in self._reports():
            # What a dead worker counted still happened, but its state is no longer the service's.
            alive = time.monotonic() - report.time < STALE_SECONDS
            for name, labels, value in report.samples:
                if alive or name not in GAUGES:
                    values[name][labels].append(value)
        for kind, catalogue in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, series in catalogue.items():
                family = kind(f"coat_{name}", series.help, labels=series.labels)
                for labels, of_workers in sorted(values[name].items()):
                    family.add_metric(labels, series.merge(of_workers))
                yield family
        latency = HistogramMetricFamily("coat_request_seconds", "Time taken to answer.", labels=["route"])
        for (route,), seconds in sorted(values["seconds"].items()):
            counts = accumulate(sum(values["bucket"][route, str(bucket)]) for bucket in range(len(BUCKETS) + 1))
            latency.add_metric([route], list(zip([*map(str, BUCKETS), "+Inf"], counts, strict=True)), sum(seconds))
        yield latency

    @contextmanager
    def reporting(self) -> Iterator[None]:
        stopping = threading.Event()

        def keep_reporting(folder: Path) -> None:
            self._leave_report(folder)
            while not stopping.wait(REPORT_SECONDS):
                self._leave_report(folder)

        if self._folder:
            threading.Thread(target=keep_reporting, args=[self._folder], name="metrics", daemon=True).start()
        try:
            yield
        finally:
            stopping.set()

    def _reports(self) -> Sequence[Report]:
        # Its own counts are read back from the folder too, or the next worker to be asked could show lower ones.
        if self._folder and self._leave_report(self._folder):
            return [_REPORT.validate_json(path.read_bytes()) for path in self._folder.glob("*.json")]
        return [Report(time.monotonic(), self._measure())]

    def _leave_report(self, folder: Path) -> bool:
        draft = folder / f"{self._name}.draft"
        with self._writing:
            try:
                folder.mkdir(mode=0o700, exist_ok=True)  # Cleaners of temporary folders may have been by.
                draft.write_bytes(_REPORT.dump_json(Report(time.monotonic(), self._measure())))
                draft.replace(draft.with_suffix(".json"))
            except OSError as error:
                log.warning("Metrics cannot be shared between workers. %s", error)
                return False
        return True
