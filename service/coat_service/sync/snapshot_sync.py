"""Snapshot sync: keeps a worker's snapshot current, and maintains the copies in Redis and on disk.

The state is where the snapshot came from (`Health.source`). Each refresh, on a poll or an announcement in Redis, makes
one transition:

    state       database up    database down, newer copy    database down, no newer copy
    EMPTY       DATABASE       COPY                         EMPTY: not ready, quotes get 503
    DATABASE    DATABASE       COPY                         DATABASE: serves on, and its age grows
    COPY        DATABASE       COPY (the newer one)         COPY: serves on, and its age grows

- The database is authoritative: its state is loaded even if its revision is lower, as after a restore.
- A database that takes no writes is down. It may be a standby that lags, so it is tried after the copies, and loaded
  only in EMPTY or if it has a later change.
- Redis is tried first, then the disk. A copy is newer if it holds a different state of the same database, read from it
  later. In EMPTY, any copy of the same database will do.
- A copy of the same state may supply policies that were corrupt. That changes neither source nor age.
- Nothing leads back to EMPTY, and a snapshot never expires.

The database, Redis and the disk each have their own tasks, so that one which hangs does not block the others.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from coat_service.observability.health import DependencyStatus, Health, SourceName
from coat_service.periodic import PeriodicTask, running_tasks
from coat_service.sync.disk_copy import DiskCopy
from coat_service.sync.snapshot import Snapshot, load_snapshot
from coat_store.errors import UnavailableError
from coat_store.live.redis_copy import RedisCopy
from coat_store.live.state import LiveSource, LiveState, Stamp
from coat_store.quote_log.id_hashes import IdHasher
from coat_store.sql.database import DatabaseUnavailableError, WriteRefusedError
from coat_store.store import Store
from coat_store.versions.queries import PeriodPointer

log = logging.getLogger(__name__)

_LISTEN_SECONDS = 0.2
"""The longest wait for an announcement. Shorter stops sooner, but wakes more."""
_REPAIR_SECONDS = 1
"""How often the copy in Redis is checked. Shorter repairs it sooner, but sends more commands."""
_STOP_SECONDS = 5
"""How long shutdown waits for the last save to disk. Longer suits more markets, and delays a stop in an outage."""


class _SyncState(NamedTuple):
    """The snapshot being served, with its source and the stamp of the state that it was built from."""

    snapshot: Snapshot
    source: SourceName
    stamp: Stamp
    confirmed_at: float
    """When it was last known to equal the database, on the monotonic clock."""


class SnapshotSync:
    """Holds a worker's current snapshot, and replaces it by the state machine in this module's docstring.

    `revoke` is called with the name of each revoked token that a restore has brought back.
    """

    def __init__(
        self,
        store: Store,
        poll_seconds: float,
        state_dir: Path,
        hash_key: str | None = None,
        revoke: Callable[[str], object] = lambda name: None,
    ) -> None:
        self._revoke = revoke
        self._last_state: LiveState | None = None
        self.id_hasher = IdHasher(hash_key) if hash_key else None
        """Keyed by `hash_key` if given, or else by the database's key. None only while there is no snapshot."""
        self._own_key = bool(hash_key)
        self._store = store
        self._disk_copy = DiskCopy(state_dir / store.database.origin)
        self._earlier_copy = DiskCopy(state_dir)  # Release 0.2.0's, for an upgrade during an outage. Never written.
        self._database, self._redis, self._disk = map(
            DependencyStatus, ["The database", "Redis", "The snapshot on disk"]
        )
        self._current: _SyncState | None = None
        self._saved: _SyncState | None = None
        self._refresh_lock = threading.Lock()
        self._poller = PeriodicTask("snapshot_poll", self.refresh, poll_seconds)
        self._saver = PeriodicTask("snapshot_save", self._save, poll_seconds, on_stop=self._save)
        self.tasks = [self._poller, self._saver]
        if redis := store.redis:
            self.tasks += [
                PeriodicTask("redis_listen", partial(self._listen, redis), 0),
                PeriodicTask("redis_repair", partial(self._repair, redis), _REPAIR_SECONDS),
            ]

    @property
    def snapshot(self) -> Snapshot:
        """The current snapshot. Raises `UnavailableError` until the first has loaded."""
        if self._current is None:
            raise UnavailableError("No policies have been loaded yet. Check the database, and try again.")
        return self._current.snapshot

    def health(self) -> Health:
        """The snapshot's source and age, and each dependency's last known status. Does no I/O."""
        current = self._current
        return Health(
            ready=current is not None,
            source=current.source if current else None,
            age_seconds=time.monotonic() - current.confirmed_at if current else None,
            database_up=self._database.up,
            redis_up=self._redis.up if self._store.redis else None,
            disk_up=not self._disk.down,
            corrupt=current.snapshot.corrupt if current else (),
        )

    def refresh(self) -> None:
        """Sync from the database or, if that fails, from the copies. An outage is recorded, not raised."""
        standby = False
        with self._refresh_lock, self._database.attempt():
            try:
                self._store.database.check()
            except WriteRefusedError:
                standby = True
                raise
            self._sync_from_database()
        if not self._database.up:
            self._sync_from_copies()
        if standby:
            self._sync_from_standby()
        self._saver.wake()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Refresh once, then sync in the background for the length of the block.

        Entry does not wait for the copy on disk, which takes seconds to write for a thousand markets.
        """
        self.refresh()
        if self._store.redis:
            self._repair(self._store.redis)
        with running_tasks(self.tasks, stop_seconds=_STOP_SECONDS):
            yield

    def _sync_from_database(self) -> None:
        """Confirm the snapshot against the database's stamp, and reload it if they differ."""
        live, current = self._store.live, self._current
        checked_at, stamp = time.monotonic(), live.stamp()
        # A corrupt policy is tried again each time, because mending it by hand raises no revision.
        if (
            current
            and current.source == "database"
            and current.stamp.same_state(stamp)
            and not current.snapshot.corrupt
        ):
            self._current = current._replace(stamp=stamp, confirmed_at=checked_at)
        else:
            state = live.state()
            if revived := self._revived_tokens(state):
                for name in revived:
                    self._revoke(name)
                    log.warning('The restored database had brought back the token "%s". It is revoked again.', name)
                state = live.state()
            self._load("database", live, state, checked_at)

    def _revived_tokens(self, state: LiveState) -> list[str]:
        """The tokens that work in a state which has gone back in time, and that the later state had revoked."""
        later = self._last_state
        with suppress(UnavailableError):
            later = later or self._disk_copy.state()
        if not (later and later.hash_key == state.hash_key and later.stamp.changed_at and state.stamp.changed_at):
            return []
        # The time alone would take a change by a host with a slow clock for a restore.
        went_back = state.stamp.revision < later.stamp.revision and state.stamp.changed_at < later.stamp.changed_at
        return [grant.name for digest, grant in state.tokens.items() if went_back and digest not in later.tokens]

    def _sync_from_standby(self) -> None:
        """Load a database that can only be read, unless that would go back to earlier prices."""
        with self._refresh_lock, suppress(UnavailableError):
            live, current = self._store.live, self._current
            changed_at, held = live.stamp().changed_at, current and current.stamp.changed_at
            if current is None or (changed_at and (not held or changed_at > held)):
                self._load("database", live, live.state(), time.monotonic())

    def _sync_from_copies(self) -> None:
        """Load a newer state from Redis or the disk, if either has one."""
        if self._store.redis:
            with self._redis.attempt():
                self._load_if_newer("redis", self._store.redis)
        # A full disk can still be read, so its health is left to `_save`.
        with suppress(UnavailableError):
            self._load_if_newer("disk", self._disk_copy if self._disk_copy.state() else self._earlier_copy)

    def _load_if_newer(self, name: SourceName, copy: LiveSource) -> None:
        """Load a copy of this database if it is newer than the snapshot, or may replace a corrupt policy in it."""
        state = copy.state()
        if state is None or state.stamp.origin != self._store.database.origin:
            return
        with self._refresh_lock:
            current, stamp = self._current, state.stamp
            if current is None:
                wanted = True
            elif stamp.same_state(current.stamp):
                wanted = bool(current.snapshot.corrupt)  # This copy may have what the other lacked.
            else:
                wanted = stamp.read_at > current.stamp.read_at
            if wanted:
                self._load_copy(name, copy, state)

    def _load_copy(self, name: SourceName, copy: LiveSource, state: LiveState) -> None:
        """Load a copy's state, with its age counted from when it was read from the database."""
        current = self._current
        if current and current.stamp.same_state(state.stamp):
            # The state is no newer for having been read again, and no older either.
            self._load(current.source, copy, state.model_copy(update={"stamp": current.stamp}), current.confirmed_at)
        else:
            age = max(0, (datetime.now(UTC) - state.stamp.read_at).total_seconds())
            self._load(name, copy, state, time.monotonic() - age)
            log.warning("Quoting from the copy of revision %d (%s), %.0f s old.", state.stamp.revision, name, age)

    def _load(self, name: SourceName, source: LiveSource, state: LiveState, confirmed_at: float) -> None:
        """Build and swap in the snapshot of `state`, and log each newly corrupt version."""
        previous = self._current.snapshot if self._current else None
        snapshot = load_snapshot(source, state, previous)
        if not self._own_key:
            self.id_hasher = IdHasher(state.hash_key)
        self._current, self._last_state = _SyncState(snapshot, name, state.stamp, confirmed_at), state
        for pointer in set(snapshot.corrupt).difference(previous.corrupt if previous else ()):
            if isinstance(pointer, PeriodPointer):
                log.error(
                    "The experiment in market %r is corrupt (%s) and is not served. Stop it.", pointer.market, name
                )
                continue
            log.error(
                "Version %d of market %r is corrupt (%s) and is not served. Roll back, or promote another.",
                pointer.version,
                pointer.market,
                name,
            )

    def _save(self) -> None:
        """Update the copy on disk from the database, or from Redis in an outage, unless it is already current."""
        current, saved = self._current, self._saved
        if current is None or (saved and saved.source == current.source and saved.stamp.is_up_to_date(current.stamp)):
            return
        with self._disk.attempt(), suppress(DatabaseUnavailableError):
            if self._database.up:
                self._disk_copy.save(self._store.live)
            elif self._store.redis and current.source == "redis":
                self._disk_copy.save(self._store.redis, only_if_newer=True)
            elif current.source != "disk":
                return  # The database went away before its last change was saved.
            self._saved = current

    def _listen(self, redis: RedisCopy) -> None:
        """Wait briefly for an announcement, and bring the next poll forward if one comes."""
        if redis.await_announcement(_LISTEN_SECONDS):
            self._poller.wake()

    def _repair(self, redis: RedisCopy) -> None:
        """Rewrite the copy in Redis from the database if it is missing, stale or incomplete.

        This also detects a hung Redis, which a subscriber cannot tell from a quiet one.
        """
        current = self._current
        with self._redis.attempt(), suppress(DatabaseUnavailableError):
            if not redis.is_up_to_date(current.stamp if current else None) and self._database.up:
                redis.repair(self._store.live)
