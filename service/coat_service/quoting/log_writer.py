"""The write-behind buffer that logs quotes and outcomes off the request path.

    request -> queue -> packer task -> backlog -> writer task -> SQL
                                          `-> spill on disk -'

A batch leaves the backlog once it is in the database or in the spill, whichever comes first. Only then are its outcomes
acknowledged. It may reach both, since a row that is written twice is stored once. The packer never waits for the
database, so one that hangs fills the spill and not the memory.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from coat_service.observability.health import DependencyStatus
from coat_service.periodic import PeriodicTask, running_tasks
from coat_service.quoting.spill import StateFolder
from coat_service.settings import ServiceSettings
from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import LogBatch, OutcomeEntry, QuoteEntry, join, pack
from coat_store.quote_log.staging import write_batch
from coat_store.store import Store

log = logging.getLogger(__name__)

MAX_QUEUED = 50_000
"""Quotes in the queue before new ones are dropped. More rides out a longer stall, but takes more memory."""
MAX_BACKLOG_BYTES = 2 * 2**20
"""The backlog's size at which it spills. Small, because a batch is copied several times on its way to SQL."""

_PACK_SECONDS = 0.02
"""The packer's interval. Short, so that it holds the GIL briefly."""
_WRITE_SECONDS = 0.25
"""The writer's interval. Longer makes fewer transactions, but a crash loses more quotes."""
_OVERDUE_SECONDS = 2
"""The backlog's age at which it spills. It limits what a crash loses while a write hangs."""
_PATIENCE_SECONDS = 0.1
"""How long an outcome waits for the database before it spills. Longer spares the disk, and delays answers."""
_REPLAY_SECONDS = 1
"""The time spent replaying the spill before new rows get their turn."""
_FLUSH_SECONDS = 5
"""How long shutdown waits for the database before spilling what is left."""
_PACKER_STOP_SECONDS = 10
"""How long shutdown waits for the packer: longer than the packer waits for the spill's lock."""
_WARNING_SECONDS = 60
"""The least time between warnings of dropped rows."""
_NOWHERE = "Neither the database nor the disk takes them."


class LogStats(NamedTuple):
    """How much of the quote log is waiting in memory, waiting on disk, or lost."""

    backlog: int
    """Rows in this worker's memory."""
    spilled_bytes: int
    """Of all this database's spills, so workers that share the folder report the same bytes."""
    dropped: int
    """Rows that this worker has lost since it started."""


@dataclass(eq=False)
class _Unsaved:
    """A batch of the backlog, with the receipts of the requests that wait for it."""

    batch: LogBatch
    receipts: list[Future[None]]
    since: float
    state: Literal["new", "writing", "failed"] = "new"


class LogWriter:
    """Queues quotes and outcomes without blocking, and writes them to the database in batches."""

    def __init__(self, store: Store, settings: ServiceSettings) -> None:
        self.disk = DependencyStatus("The quote log's spill")
        self._database = store.database
        self._folder = StateFolder(settings.state_dir, store.database, settings.spill_megabytes * 2**20)
        self._quotes: deque[QuoteEntry] = deque()
        self._outcomes: deque[tuple[Sequence[OutcomeEntry], Future[None]]] = deque()
        self._flushing_since: float | None = None
        self._next_warning_at = 0.0
        self._lock = threading.Lock()  # For the fields below. Never held during I/O.
        self._backlog: list[_Unsaved] = []
        self._dropped = 0
        self._packer = PeriodicTask("log_pack", self._pack_and_spill, _PACK_SECONDS, on_stop=self._pack)
        self._writer = PeriodicTask(
            "log_write",
            partial(self._flush, _REPLAY_SECONDS),
            _WRITE_SECONDS,
            on_stop=partial(self._flush, _FLUSH_SECONDS),
        )
        self.tasks = [self._packer, self._writer]

    def quote(self, entry: QuoteEntry) -> None:
        """Queue a quote, or count it as dropped if the queue is full."""
        if len(self._quotes) < MAX_QUEUED:
            self._quotes.append(entry)
        else:
            self._drop(1, "The queue is full.")

    def outcomes(self, entries: Sequence[OutcomeEntry]) -> Future[None]:
        """Queue outcomes, and return their receipt.

        It is done once they, and this worker's earlier quotes, are in the database or on disk. If neither takes them,
        it raises `UnavailableError`. Callers wait for it, so the limit on connections bounds this queue.
        """
        receipt: Future[None] = Future()
        receipt.set_running_or_notify_cancel()  # So that a caller who hangs up cannot cancel it.
        self._outcomes.append((entries, receipt))
        self._packer.wake()
        return receipt

    def stats(self) -> LogStats:
        queued = len(self._quotes) + sum(len(entries) for entries, _ in self._outcomes.copy())
        with self._lock:
            backlog = queued + sum(each.batch.rows for each in self._backlog)
            return LogStats(backlog, self._folder.spilled_bytes, self._dropped)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the packer and the writer for the length of the block.

        When the block ends, every row is in the database, on disk, or counted as dropped.
        """
        try:
            with (
                running_tasks([self._writer], stop_seconds=_FLUSH_SECONDS),
                running_tasks([self._packer], stop_seconds=_PACKER_STOP_SECONDS),
            ):
                yield
        finally:
            if (left := self._backlog.copy()) and not self._spill(left):
                self._settle(left, lost=_NOWHERE)

    def _pack_and_spill(self) -> None:
        """Pack the queues. Then spill the backlog if it has waited too long or is too large, or else hurry it on."""
        self._pack()
        now, backlog = time.monotonic(), self._backlog.copy()
        new = [each for each in backlog if each.state == "new"]
        too_large = sum(each.batch.size for each in new) > MAX_BACKLOG_BYTES
        struggling = not self._writer.healthy or now - (self._flushing_since or now) > _PATIENCE_SECONDS
        patience = 0 if struggling else _PATIENCE_SECONDS
        overdue = any(
            each.state == "failed" or now - each.since >= (patience if each.receipts else _OVERDUE_SECONDS)
            for each in backlog
        )
        awaited = any(each.receipts for each in new)
        if overdue or too_large:
            if self._spill(backlog if overdue or awaited else new):
                return
            # The database may yet take those that it has not refused.
            self._settle(new if too_large else [each for each in backlog if each.state == "failed"], lost=_NOWHERE)
            self._refuse_overdue(now)
        if awaited:
            self._writer.wake()

    def _pack(self) -> None:
        """Drain the queues into one batch on the backlog. Outcomes are taken first, so their quotes come with them."""
        reports = [self._outcomes.popleft() for _ in range(len(self._outcomes))]
        quotes = [self._quotes.popleft() for _ in range(len(self._quotes))]
        if not (quotes or reports):
            return
        outcomes = [entry for entries, _ in reports for entry in entries]
        receipts = [receipt for _, receipt in reports]
        try:
            batch = pack(quotes, outcomes)
        except BaseException:
            self._drop(len(quotes) + len(outcomes), "They could not be serialised.", receipts)
            raise
        with self._lock:
            self._backlog.append(_Unsaved(batch, receipts, time.monotonic()))

    def _spill(self, batches: Sequence[_Unsaved]) -> bool:
        """Move some of the backlog to the spill, and return whether that worked."""
        with self.disk.attempt():
            self._folder.add(join([each.batch for each in batches]))
            self._settle(batches)
            return True
        return False

    def _flush(self, replay_seconds: float) -> None:
        """Write the backlog, then replay the spills for at most that long."""
        self._flushing_since = time.monotonic()
        try:
            self._write()
            self._replay(time.monotonic() + replay_seconds)
        finally:
            self._flushing_since = None
        if self.disk.down:
            self._spill([])  # Nothing else would show that the disk is back.

    def _write(self) -> None:
        """Move the backlog to the database. Whatever the failure, the batches are left for the packer to spill."""
        batches = self._backlog.copy()
        if not batches:
            return
        for each in batches:
            each.state = "writing"
        try:
            self._store(join([each.batch for each in batches]))
        except BaseException:
            for each in batches:
                each.state = "failed"
            self._packer.wake()
            raise
        self._settle(batches)

    def _replay(self, deadline: float) -> None:
        """Move spilled batches to the database until the deadline."""
        for spill in self._folder.to_replay():
            while spill.size() and time.monotonic() < deadline and (oldest := spill.oldest()):
                self._store(oldest.batch)
                spill.remove(oldest.last_number)
                if oldest.damaged_rows:
                    self._drop(oldest.damaged_rows, "A spilled batch was damaged on disk.")

    def _store(self, batch: LogBatch) -> None:
        if refused := write_batch(self._database, batch):
            self._drop(refused, "The database refused them.")

    def _settle(self, batches: Sequence[_Unsaved], *, lost: str | None = None) -> None:
        """Take batches off the backlog as saved, or as `lost` for that cause, unless the other task has done so."""
        given = set(batches)
        with self._lock:
            settled = [each for each in self._backlog if each in given]
            self._backlog = [each for each in self._backlog if each not in given]
        receipts = [receipt for each in settled for receipt in each.receipts]
        if not lost:
            for receipt in receipts:
                receipt.set_result(None)
        elif settled:
            self._drop(sum(each.batch.rows for each in settled), lost, receipts)

    def _refuse_overdue(self, now: float) -> None:
        """Fail the receipts that have waited too long. Their rows stay, in case the database takes them after all."""
        with self._lock:
            for each in self._backlog:
                if now - each.since >= _OVERDUE_SECONDS:
                    _refuse(each.receipts, _NOWHERE)
                    each.receipts = []

    def _drop(self, rows: int, cause: str, receipts: Sequence[Future[None]] = ()) -> None:
        """Count lost rows, with a rate-limited warning, and fail the receipts that wait for them."""
        with self._lock:
            self._dropped += rows
        _refuse(receipts, cause)
        if (now := time.monotonic()) >= self._next_warning_at:
            self._next_warning_at = now + _WARNING_SECONDS
            log.warning("Rows of the quote log are being dropped. %s", cause)


def _refuse(receipts: Sequence[Future[None]], cause: str) -> None:
    for receipt in receipts:
        receipt.set_exception(UnavailableError(f"The outcomes were not stored. {cause} Send them again."))
