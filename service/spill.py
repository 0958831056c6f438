"""Batches of the quote log that wait on disk for the database.

They are kept in an SQLite file, which gives whole writes, a size limit and locks between workers.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from policy_store.errors import UnavailableError
from policy_store.quote_log.batches import Batch

_FILE_NAME = "quote-spill-1.db"  # The number is the version of the format.
_LOCK_SECONDS = 5
_PAGE_BYTES = 4096
_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
# AUTOINCREMENT never reuses a number, so of two workers that replay one batch, the slower cannot remove another.
_TABLE = "batches (number INTEGER PRIMARY KEY AUTOINCREMENT, row_count INTEGER, quotes BLOB, outcomes BLOB)"


class Spill:
    """Shared by every worker that is given the folder: any of them replays what any other left."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._file = folder / _FILE_NAME
        self._max_pages = max(1, max_bytes // _PAGE_BYTES)

    def add(self, batch: Batch) -> None:
        row = batch.rows, zlib.compress(batch.quotes, 1), zlib.compress(batch.outcomes, 1)
        with self._open() as spill:
            spill.execute(f"PRAGMA max_page_count = {self._max_pages}")
            spill.execute("INSERT INTO batches VALUES (NULL, ?, ?, ?)", row)

    def oldest(self) -> tuple[int, Batch] | None:
        """A batch and its number. One that fails its checksum comes back empty, with its count of rows."""
        if not self._exists():
            return None
        with self._open() as spill:
            found = spill.execute("SELECT * FROM batches ORDER BY number LIMIT 1").fetchone()
        if found is None:
            return None
        number, rows, quotes, outcomes = found
        try:
            return number, Batch(zlib.decompress(quotes), zlib.decompress(outcomes), rows)
        except zlib.error:
            return number, Batch(b"", b"", rows)

    def remove(self, number: int) -> None:
        with self._open() as spill:
            spill.execute("DELETE FROM batches WHERE number = ?", (number,))

    def size(self) -> int:
        """The bytes on disk, or 0 if no batch waits."""
        if not self._exists():
            return 0
        with self._open() as spill:
            return self._file.stat().st_size if spill.execute("SELECT 1 FROM batches LIMIT 1").fetchone() else 0

    def _exists(self) -> bool:
        try:
            return self._file.exists()
        except OSError:
            return False

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self._exists():
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._file.touch(mode=0o600)
            with closing(sqlite3.connect(self._file, timeout=_LOCK_SECONDS, isolation_level=None)) as spill:
                if not self._file.stat().st_size:
                    spill.execute("PRAGMA auto_vacuum = FULL")
                spill.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE}")
                yield spill
        except (OSError, sqlite3.Error) as error:
            cure = "Check COAT_STATE_DIR, its free space, and COAT_SPILL_MEGABYTES."
            if getattr(error, "sqlite_errorcode", None) in _DAMAGE:
                cure = "Move the file away, and a new one will be started."
            raise UnavailableError(f"The quote log's spill {self._file} cannot be used: {error}. {cure}") from error
