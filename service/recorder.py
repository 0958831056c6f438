"""Logging quotes and outcomes, off the request path.

    request -> queue -> packer thread -> backlog -> writer thread -> SQL
                                            `-> spill on disk -'

The packer never waits for the database, so one that hangs fills the disk's allowance and not the memory.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from policy_store.errors import CoatError, UnavailableError
from policy_store.quote_log.batches import Batch, QuoteEntry, join, pack
from policy_store.quote_log.writing import write_batch
from policy_store.store import Store
from service.settings import ServiceSettings
from service.spill import Spill

log = logging.getLogger(__name__)

MAX_QUEUED = 50_000
MAX_BACKLOG_BYTES = 2 * 2**20  # Small, because a batch is copied several times on its way to the database.

_PACK_SECONDS = 0.02  # Often, so that each turn with the GIL is short and requests' contexts are soon let go.
_WRITE_SECONDS = 0.25
_RETRY_SECONDS = 1
_OVERDUE_SECONDS = 2
_REPLAY_SECONDS = 1  # Then new rows are due.
_FLUSH_SECONDS = 5
_WARNING_SECONDS = 60


class LogStats(NamedTuple):
    backlog: int
    """Rows in this worker's memory."""
    spilled_bytes: int
    """Of the whole folder, so workers that share it report the same bytes."""
    dropped: int
    """Rows that this worker has lost since it started."""


class Recorder:
    def __init__(self, store: Store, settings: ServiceSettings) -> None:
        self._database = store.database
        self._spill = Spill(settings.state_dir, settings.spill_megabytes * 2**20)
        self._quotes: deque[QuoteEntry] = deque()
        self._outcomes: deque[tuple[str, bool]] = deque()
        self._stopping = threading.Event()
        self._warned_at: dict[str, float] = {}
        self._spilled_bytes = 0
        self._lock = threading.Lock()  # For the fields below. Never held during I/O.
        self._backlog: list[Batch] = []
        self._backlog_since = 0.0
        self._writing: Batch | None = None
        self._dropped = 0

    def quote(self, entry: QuoteEntry) -> None:
        if len(self._quotes) < MAX_QUEUED:
            self._quotes.append(entry)
        else:
            self._drop(1, "The queue is full.")

    def outcome(self, quote_id: str, accepted: bool) -> None:
        if len(self._outcomes) < MAX_QUEUED:
            self._outcomes.append((quote_id, accepted))
        else:
            self._drop(1, "The queue is full.")

    def stats(self) -> LogStats:
        with self._lock:
            packed = sum(batch.rows for batch in self._backlog) + (self._writing.rows if self._writing else 0)
            return LogStats(len(self._quotes) + len(self._outcomes) + packed, self._spilled_bytes, self._dropped)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """When the block ends, every row is in the database, on disk, or counted as dropped."""
        self._stopping.clear()
        packer = self._start("quote-packer", self._keep_packing)
        writer = self._start("quote-writer", self._keep_writing)
        try:
            yield
        finally:
            self._stopping.set()
            packer.join()
            deadline = time.monotonic() + _FLUSH_SECONDS
            writer.join(_FLUSH_SECONDS)
            self._pack()
            if not writer.is_alive():
                self._start("quote-flusher", lambda: self._write() and self._replay(deadline)).join(
                    max(0, deadline - time.monotonic())
                )
            # A write that hangs may yet succeed, but a row that is written twice is stored once.
            for batch in filter(None, (self._writing, self._take_backlog())):
                self._set_aside(batch)

    @staticmethod
    def _start(name: str, work: Callable[[], object]) -> threading.Thread:
        thread = threading.Thread(target=work, name=name, daemon=True)
        thread.start()
        return thread

    def _keep_packing(self) -> None:
        while not self._stopping.wait(_PACK_SECONDS):
            self._pack()
            with self._lock:
                overdue = time.monotonic() - self._backlog_since > _OVERDUE_SECONDS
                too_large = sum(batch.size for batch in self._backlog) > MAX_BACKLOG_BYTES
            if (overdue or too_large) and (batch := self._take_backlog()):
                self._set_aside(batch)

    def _pack(self) -> None:
        entries = [self._quotes.popleft() for _ in range(len(self._quotes))]
        outcomes = [self._outcomes.popleft() for _ in range(len(self._outcomes))]
        if entries or outcomes:
            batch = pack(entries, outcomes)
            with self._lock:
                if not self._backlog:
                    self._backlog_since = time.monotonic()
                self._backlog.append(batch)

    def _take_backlog(self) -> Batch | None:
        with self._lock:
            batches, self._backlog = self._backlog, []
        return join(batches) if batches else None

    def _keep_writing(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            pause = (
                _WRITE_SECONDS if self._write() and self._replay(time.monotonic() + _REPLAY_SECONDS) else _RETRY_SECONDS
            )

    def _write(self) -> bool:
        """Move the backlog to the database, or failing that to disk. False if the database is away."""
        with self._lock:
            batches, self._backlog = self._backlog, []
            batch = self._writing = join(batches) if batches else None
        stored = batch is None or self._store(batch)
        if batch and not stored:
            self._set_aside(batch)
        self._writing = None
        return stored

    def _replay(self, deadline: float) -> bool:
        """Move spilled batches to the database until the deadline. False if either is out of reach."""
        try:
            while time.monotonic() < deadline and (oldest := self._spill.oldest()):
                number, batch = oldest
                if not batch.size:
                    self._drop(batch.rows, "A spilled batch was damaged on disk.")
                elif not self._store(batch):
                    self._spilled_bytes = self._spill.size()
                    return False
                self._spill.remove(number)
            self._spilled_bytes = self._spill.size()
        except UnavailableError as error:
            self._warn("Spilled rows of the quote log cannot be replayed. %s", error)
            return False
        return True

    def _store(self, batch: Batch) -> bool:
        try:
            if refused := write_batch(self._database, batch):
                self._drop(refused, "The database refused them.")
        except CoatError as error:
            self._warn("The quote log goes to disk until the database is back. %s", error)
            return False
        return True

    def _set_aside(self, batch: Batch) -> None:
        try:
            self._spill.add(batch)
            self._spilled_bytes = self._spill.size()
        except UnavailableError as error:
            self._drop(batch.rows, error)

    def _drop(self, rows: int, cause: object) -> None:
        with self._lock:
            self._dropped += rows
        self._warn("Rows of the quote log are being dropped. %s", cause)

    def _warn(self, message: str, cause: object) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(message, -_WARNING_SECONDS) >= _WARNING_SECONDS:
            self._warned_at[message] = now
            log.warning(message, cause)
