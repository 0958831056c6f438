"""Which spills in the state folder belong to a worker's database.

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
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy import select, text

from coat_service.quoting.spill import FILE_NAME, Spill
from coat_store.errors import UnavailableError
from coat_store.quote_log.schema import log_state
from coat_store.sql.database import Database
from coat_store.sql.portable import on_postgres

log = logging.getLogger(__name__)

_SURVEY_SECONDS = 5
"""The time between looks for other spills while the worker's own is empty."""
_FORMATS = "quote-spill-1", "quote-spill-2", FILE_NAME.removesuffix(".db")
"""An earlier format's rows lack only cells at the end, so they are replayed as they are."""
_POSTGRES_INSTANCE = text(
    "SELECT system_identifier || '/' || oid FROM pg_control_system(), pg_database WHERE datname = current_database()"
)
_SQLITE_FILE = text("SELECT file FROM pragma_database_list WHERE name = 'main'")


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
        last_reached = max(self._folder.glob("database-*-*"), key=os.path.getmtime, default=None)
        self.own = self._spill_of(last_reached.name.split("-")[1] if last_reached else None)

    @property
    def spilled_bytes(self) -> int:
        """The size of this database's spills, as last measured. Does no I/O."""
        return sum(spill.last_size for spill in (self.own, *self._others))

    def to_replay(self) -> list[Spill]:
        """The spills that may hold rows of the database. A damaged one is last, so that it holds up no other."""
        if self.own.size() or time.monotonic() >= self._next_survey_at:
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
