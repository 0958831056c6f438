"""The components of one worker process, and the FastAPI dependency that gives them to a route."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Annotated

from fastapi import Depends, Request

from coat_service.http.access import Access
from coat_service.observability.health import Health
from coat_service.observability.metrics import AlertMetrics, Counters, Metrics, MetricSample
from coat_service.periodic import running_tasks
from coat_service.quoting.log_writer import LogWriter
from coat_service.quoting.quoter import Quoter
from coat_service.settings import ServiceSettings
from coat_service.sync.snapshot_sync import SnapshotSync
from coat_service.table_scaler import scale_lazily
from coat_service.upkeep import LOSS_GUARD, upkeep_tasks
from coat_store.admin import Admin
from coat_store.store import Store
from coat_store.versions.records import TokenChoice


class Worker:
    """Builds and owns one process's store, snapshot sync, access control, quoter, quote log writer and metrics."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.store = Store(settings, migrates=True)
        hash_key = settings.hash_key.get_secret_value().strip() if settings.hash_key else None
        self.sync = SnapshotSync(self.store, settings.poll_seconds, settings.state_dir, hash_key, self._revoke)
        # Until there is a snapshot a token gets 503 and not 401, because it may well be valid.
        self.access = Access(settings, lambda: self.sync.snapshot.tokens)
        self.counters = Counters()
        self.log_writer = LogWriter(self.store, settings)
        self.quoter = Quoter(self.sync, self.log_writer, self.counters)
        self.metrics = Metrics(self._collect_samples, settings.metrics_dir)
        self._alerts = AlertMetrics(self.store.database, settings.wait_hours)
        upkeep = upkeep_tasks(self.store.database, self.admin(LOSS_GUARD), settings.keep_days)
        self._upkeep = [*self.metrics.tasks, *upkeep, self._alerts.task]
        self.tasks = [*self.sync.tasks, *self.log_writer.tasks, *self._upkeep]
        """Every background task. `/readyz` and the metrics report on each."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the background tasks for the length of the block. On exit the quote log is flushed first."""
        # A step of upkeep is one transaction, so one that is abandoned is only done again later.
        upkeep = running_tasks(self._upkeep, stop_seconds=1)
        with closing(self.store), self.sync.running(), upkeep, self.log_writer.running():
            yield

    def admin(self, actor: str) -> Admin:
        """An `Admin` acting as `actor`.

        It refreshes the snapshot after a move, so this worker's next quote shows it.
        """
        return Admin(self.store, actor, scale_lazily, after_change=self.sync.refresh)

    def _revoke(self, token: str) -> None:
        """Revoke a token from within a refresh, and so without asking for another. No token has this actor's name."""
        Admin(self.store, "restore guard", scale_lazily).revoke_token(TokenChoice(name=token))

    def health(self) -> Health:
        """The snapshot's health, in which the disk is down if either the snapshot or the spill cannot be written."""
        health = self.sync.health()
        return health._replace(disk_up=health.disk_up and not self.log_writer.disk.down)

    def _collect_samples(self) -> list[MetricSample]:
        """This worker's current gauges and counters."""
        health, log = self.health(), self.log_writer.stats()
        snapshot = self.sync.snapshot if health.ready else None
        pointers = [table.pointer for table in snapshot.all_tables()] if snapshot else []
        unlabelled = {
            "workers": 1,
            "ready": health.ready,
            "snapshot_age_seconds": health.age_seconds,
            "snapshot_revision": snapshot.revision if snapshot else None,
            "corrupt_markets": len({(pointer.product, pointer.market) for pointer in health.corrupt}),
            "log_backlog": log.backlog,
            "log_spilled_bytes": log.spilled_bytes,
            "log_dropped": log.dropped,
        }
        up = {"database": health.database_up, "redis": health.redis_up, "disk": health.disk_up}
        return [
            *(MetricSample(name, (), float(value)) for name, value in unlabelled.items() if value is not None),
            *(MetricSample("up", (name,), float(value)) for name, value in up.items() if value is not None),
            MetricSample("snapshot_source", (health.source or "none",), 1),
            *(MetricSample("live_version", (pointer.product, pointer.market), pointer.version) for pointer in pointers),
            *(MetricSample("task_healthy", (task.name,), task.healthy) for task in self.tasks),
            *(MetricSample("task_failures", (task.name,), task.failures) for task in self.tasks),
            *self.counters.samples(),
            *self._alerts.samples,
        ]


async def _this_worker(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker


ThisWorker = Annotated[Worker, Depends(_this_worker)]
