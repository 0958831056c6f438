"""The spill: an on-disk queue of quote log batches that could not yet be written to the database.

It is an SQLite file, which gives atomic writes, a size limit and locking between workers.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import LogBatch, join

FILE_NAME = "quote-spill-3.db"
"""The number is the format. Each has its own file, so that a release never replays rows whose cells it would lose."""

_REPLAY_ROWS = 5000
"""Small batches are joined up to this many rows, so that replaying outpaces outcomes that were spilled one by one."""
_LOCK_SECONDS = 5
_PAGE_BYTES = 4096
_CORRUPTION_CODES = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
# AUTOINCREMENT never reuses a number, so of two workers that replay one batch, the slower cannot remove another.
_TABLE = "batches (number INTEGER PRIMARY KEY AUTOINCREMENT, row_count INTEGER, quotes BLOB, outcomes BLOB)"
_OLDEST = "SELECT number, row_count, quotes, outcomes FROM batches ORDER BY number"


class Spilled(NamedTuple):
    """The oldest batches of a spill."""

    last_number: int
    batch: LogBatch
    """Those that are whole, joined."""
    damaged_rows: int


class Spill:
    """A first-in, first-out queue of batches. Workers share it, so any of them can replay what another left."""

    def __init__(self, folder: Path, max_bytes: int, name: str = FILE_NAME) -> None:
        self.file = folder / name
        self.last_size = 0
        """What `size` last returned."""
        self._max_pages = max(1, max_bytes // _PAGE_BYTES)

    def add(self, batch: LogBatch) -> None:
        """Append a compressed batch, and sync it. Raises `UnavailableError` if the spill is full or unwritable."""
        row = batch.rows, zlib.compress(batch.quotes, 1), zlib.compress(batch.outcomes, 1)
        with self._open() as spill:
            spill.execute(f"PRAGMA max_page_count = {self._max_pages}")
            spill.execute("PRAGMA synchronous = EXTRA")  # With FULL, a power cut can undo the last commit.
            spill.execute("INSERT INTO batches (row_count, quotes, outcomes) VALUES (?, ?, ?)", row)
            self.last_size = self.file.stat().st_size

    def oldest(self) -> Spilled | None:
        """The oldest batches, if there are any."""
        if not self._exists():
            return None
        number, whole, rows, damaged_rows = None, [], 0, 0
        with self._open() as spill, closing(spill.execute(_OLDEST)) as found:
            while rows < _REPLAY_ROWS and (row := found.fetchone()):
                number, count, quotes, outcomes = row
                rows += count
                try:
                    whole.append(LogBatch(zlib.decompress(quotes), zlib.decompress(outcomes), count))
                except zlib.error:
                    damaged_rows += count
        return None if number is None else Spilled(number, join(whole), damaged_rows)

    def remove(self, last_number: int) -> None:
        """Remove the batches up to that one."""
        with self._open() as spill:
            spill.execute("DELETE FROM batches WHERE number <= ?", (last_number,))

    def size(self) -> int:
        """The bytes on disk, or 0 if no batch waits."""
        size = 0
        if self._exists():
            with self._open() as spill:
                size = self.file.stat().st_size if spill.execute("SELECT 1 FROM batches LIMIT 1").fetchone() else 0
        self.last_size = size
        return size

    def _exists(self) -> bool:
        try:
            return self.file.exists()
        except OSError:
            return False

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """Connect to the file, creating it if need be. Disk and SQLite errors become `UnavailableError`."""
        try:
            if not self._exists():
                self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self.file.touch(mode=0o600)
            with closing(sqlite3.connect(self.file, timeout=_LOCK_SECONDS, isolation_level=None)) as spill:
                if not self.file.stat().st_size:
                    spill.execute("PRAGMA auto_vacuum = FULL")
                spill.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE}")
                yield spill
        except (OSError, sqlite3.Error) as error:
            cure = "Check COAT_STATE_DIR, its free space, and COAT_SPILL_MEGABYTES."
            if getattr(error, "sqlite_errorcode", None) in _CORRUPTION_CODES:
                cure = "Move the file away, and a new one will be started."
            raise UnavailableError(f"The quote log's spill {self.file} cannot be used: {error}. {cure}") from error
