"""What one process of the service holds, and how a route gets at it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Annotated

from fastapi import Depends, Request

from policy_store.store import Admin, Store
from service.access import Access
from service.follower import Follower
from service.metrics import Metrics, Sample, Tally
from service.quotes import Quoter
from service.recorder import Recorder
from service.settings import ServiceSettings


class Worker:
    def __init__(self, settings: ServiceSettings) -> None:
        self.store = Store(settings)
        self.follower = Follower(self.store, settings.poll_seconds, settings.state_dir)
        # Until there is a snapshot a token gets 503, because nothing is known against it.
        self.access = Access(settings, lambda: self.follower.snapshot.tokens)
        self.tally = Tally()
        self.recorder = Recorder(self.store, settings)
        self.quoter = Quoter(self.follower, self.recorder, self.tally)
        self.metrics = Metrics(self._measure, settings.metrics_dir)

    @contextmanager
    def running(self) -> Iterator[None]:
        """On the way out, the quote log is flushed before anything else stops."""
        with closing(self.store), self.follower.following(), self.metrics.reporting(), self.recorder.recording():
            yield

    def admin(self, actor: str) -> Admin:
        """Refreshes after a move, so the caller's next quote from this worker already shows it."""
        return Admin(self.store, actor, after_move=self.follower.refresh)

    def _measure(self) -> list[Sample]:
        health, log = self.follower.health(), self.recorder.stats()
        snapshot = self.follower.snapshot if health.ready else None
        pointers = [table.pointer for table in snapshot.all_tables()] if snapshot else []
        plain = {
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
            *(Sample(name, (), float(value)) for name, value in plain.items() if value is not None),
            *(Sample("up", (name,), float(value)) for name, value in up.items() if value is not None),
            Sample("snapshot_source", (health.source or "none",), 1),
            *(Sample("live_version", (pointer.product, pointer.market), pointer.version) for pointer in pointers),
            *self.tally.samples(),
        ]


async def _this_worker(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker


ThisWorker = Annotated[Worker, Depends(_this_worker)]
