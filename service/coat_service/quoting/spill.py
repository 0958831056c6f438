"""The spill: an on-disk queue of quote log batches that could not yet be written to the database.

It is an SQLite file, which gives atomic writes, a size limit and locking between workers. The state folder may hold
the spills of several databases:

    coat-state/
        ORIGIN/                         one folder for each address of a database
            quote-spill-3-LINEAGE.db    without the lineage until the database is first reached
            database-LINEAGE-INSTANCE   an empty file for each database that was reached at this address
        quote-spill-2.db                left by release 0.2.0, as quote-spill-1.db is by 0.1.0

A database's *lineage* is shared by its backups and copies. Its *instance* tells it from those, and outlasts a change of
address, as in a failover. A spill is replayed into a database of its lineage, with either its address or its instance.
So it survives a restore or a failover, and never reaches a staging database, even one that was restored from a dump.
"""

import hashlib
import json
import logging
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import select, text

from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import LogBatch, join
from coat_store.quote_log.schema import log_state
from coat_store.sql.database import Database
from coat_store.sql.portable import on_postgres

log = logging.getLogger(__name__)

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
_SURVEY_SECONDS = 5
"""The time between looks for other spills while the worker's own is empty."""
_FORMATS = "quote-spill-1", "quote-spill-2", FILE_NAME.removesuffix(".db")
"""An earlier format's rows lack only cells at the end, so they are replayed as they are."""
_POSTGRES_INSTANCE = text(
    "SELECT system_identifier || '/' || oid FROM pg_control_system(), pg_database WHERE datname = current_database()"
)
_SQLITE_FILE = text("SELECT file FROM pragma_database_list WHERE name = 'main'")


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


class StateFolder:
    """The spill that a worker adds to, and the others that it must replay."""

    def __init__(self, root: Path, database: Database, max_bytes: int) -> None:
        self._root = root
        self._folder = root / database.origin
        self._database = database
        self._max_bytes = max_bytes
        self._marker = ""
        self._others: list[Spill] = []
        self._foreign: set[Path] = set()
        self._next_survey_at = 0.0
        self._was_added_to = False
        last_reached = max(self._folder.glob("database-*-*"), key=os.path.getmtime, default=None)
        self.own = self._spill_of(last_reached.name.split("-")[1] if last_reached else None)

    @property
    def spilled_bytes(self) -> int:
        """The size of this database's spills, as last measured. Does no I/O."""
        return sum(spill.last_size for spill in (self.own, *self._others))

    def add(self, batch: LogBatch) -> None:
        """Add to the worker's spill. A survey may give it another meanwhile, so the next replay looks for this one."""
        self.own.add(batch)
        self._was_added_to = True

    def to_replay(self) -> list[Spill]:
        """The spills that may hold rows of the database. A damaged one is last, so that it holds up no other."""
        if self._was_added_to or self.own.size() or time.monotonic() >= self._next_survey_at:
            self._was_added_to = False
            self._survey()
            self._next_survey_at = time.monotonic() + _SURVEY_SECONDS
        return [self.own, *self._others]

    def _survey(self) -> None:
        """Ask the database which it is, and sort the spills that hold rows into its own and foreign ones."""
        lineage, instance = self._identify()
        marker = f"database-{lineage}-{instance}"
        if marker != self._marker:
            self.own = self._spill_of(lineage)
            with suppress(OSError):  # The spill and the snapshot report an unusable folder.
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                (self._folder / marker).touch()
                self._marker = marker
        folders = [self._folder, *(each.parent for each in self._root.glob(f"*/{marker}"))]
        ours = {folder / f"{name}{end}" for folder in folders for name in _FORMATS for end in (".db", f"-{lineage}.db")}
        others = []
        for file in sorted({*self._root.glob("quote-spill-*.db"), *self._root.glob("*/quote-spill-*.db")}):
            spill = Spill(file.parent, self._max_bytes, file.name)
            with suppress(UnavailableError):  # A damaged one is reported if it is replayed.
                if file == self.own.file or not spill.size():
                    continue
            if file in ours or (file.parent == self._root and file.stem in _FORMATS and self._served_before()):
                others.append(spill)
            elif file not in self._foreign:
                self._foreign.add(file)
                cure = f"If they are this one's, move the file to {self._folder / FILE_NAME}."
                log.warning("%s holds quotes or outcomes of another database, and is left for it. %s", file, cure)
        self._others = sorted(others, key=lambda spill: not spill.last_size)

    def _identify(self) -> tuple[str, str]:
        """Short hashes of the database's lineage and instance."""
        with self._database.transaction() as session:
            key = session.scalars(select(log_state.c.hash_key)).one()
            if on_postgres(session.connection()):
                instance = session.scalar(_POSTGRES_INSTANCE)  # A standby has the same.
            else:
                instance = os.path.relpath(session.scalar(_SQLITE_FILE), self._root.resolve())  # They move together.
        return _short_hash(key), _short_hash(instance)

    def _served_before(self) -> bool:
        """Whether an earlier release served this address from the folder, unless its snapshot shows another.

        It recorded no instance, so a database at a new address cannot be told from a copy.
        """
        for name in "snapshot-2", "snapshot":  # Those of releases 0.2.0 and 0.1.0.
            try:
                stamp = json.loads((self._root / name / "state.json").read_bytes())["stamp"]
                return bool(stamp["origin"] == self._database.origin)
            except (FileNotFoundError, ValueError, LookupError, TypeError):
                continue
            except OSError:  # It may show another, so the spill is left, with a warning.
                return False
        return True

    def _spill_of(self, lineage: str | None) -> Spill:
        return Spill(self._folder, self._max_bytes, FILE_NAME.replace(".", f"-{lineage}.") if lineage else FILE_NAME)


def _short_hash(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]
