"""Keeps a worker's snapshot up to date, and the copies in Redis and on disk in good repair.

The database is always believed. Only while it is away is a copy taken, and then only a newer one of that database.
Each of the three has its own thread, so that one which hangs does not hold up the others.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from policy_store.database import DatabaseUnavailableError
from policy_store.errors import UnavailableError
from policy_store.live import LiveState, Source, Stamp
from policy_store.redis_copy import RedisCopy
from policy_store.store import Store
from service.disk_copy import DiskCopy
from service.health import Dependency, Health, SourceName
from service.snapshot import Snapshot, load_snapshot

log = logging.getLogger(__name__)

_LISTEN_SECONDS = 0.2
_REPAIR_SECONDS = 1


class _Held(NamedTuple):
    snapshot: Snapshot
    source: SourceName
    stamp: Stamp
    confirmed: float
    """When it was last known to equal the database, on the monotonic clock."""


class Follower:
    def __init__(self, store: Store, poll_seconds: float, state_dir: Path) -> None:
        self._store = store
        self._poll_seconds = poll_seconds
        self._disk_copy = DiskCopy(state_dir)
        self._database, self._redis, self._disk = map(Dependency, ["The database", "Redis", "The snapshot on disk"])
        self._held: _Held | None = None
        self._saved: _Held | None = None
        self._refreshing = threading.Lock()
        self._refreshed = threading.Event()
        self._stopping = threading.Event()

    @property
    def snapshot(self) -> Snapshot:
        if self._held is None:
            raise UnavailableError("No policies have been loaded yet. Check the database, and try again.")
        return self._held.snapshot

    def health(self) -> Health:
        held = self._held
        return Health(
            ready=held is not None,
            source=held.source if held else None,
            age_seconds=time.monotonic() - held.confirmed if held else None,
            database_up=self._database.up,
            redis_up=self._redis.up if self._store.redis else None,
            disk_up=not self._disk.down,
            corrupt=held.snapshot.corrupt if held else (),
        )

    def refresh(self) -> None:
        """Never raises."""
        with self._refreshing, self._database.attempt():
            self._follow_database()
        if not self._database.up:
            self._follow_copies()
        self._refreshed.set()

    @contextmanager
    def following(self) -> Iterator[None]:
        """Waits for the first snapshot, but not for its copy on disk, which takes seconds for a thousand markets."""
        self.refresh()
        threads = [threading.Thread(target=job, daemon=True) for job in (self._poll, self._keep_disk)]
        if redis := self._store.redis:
            with self._redis.attempt():
                self._repair(redis)
            threads.append(threading.Thread(target=self._keep_redis, args=[redis], daemon=True))
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            self._refreshed.set()
            for thread in threads:
                thread.join()
            self._save()

    def _follow_database(self) -> None:
        live, held = self._store.live, self._held
        asked, stamp = time.monotonic(), live.stamp()
        # A corrupt policy is tried again each time, because mending it by hand raises no revision.
        if held and held.source == "database" and held.stamp.same_state(stamp) and not held.snapshot.corrupt:
            self._held = held._replace(stamp=stamp, confirmed=asked)
        else:
            self._take("database", live, live.state(), asked)

    def _follow_copies(self) -> None:
        if self._store.redis:
            with self._redis.attempt():
                self._take_if_newer("redis", self._store.redis)
        # A full disk can still be read, so its health is left to `_save`.
        with suppress(UnavailableError):
            self._take_if_newer("disk", self._disk_copy)

    def _take_if_newer(self, name: SourceName, copy: Source) -> None:
        state = copy.state()
        if state is None or state.stamp.origin != self._store.database.origin:
            return
        with self._refreshing:
            held, stamp = self._held, state.stamp
            if held is None:
                wanted = True
            elif stamp.same_state(held.stamp):
                wanted = bool(held.snapshot.corrupt)  # This copy may have what the other lacked.
            else:
                wanted = stamp.read_at > held.stamp.read_at
            if wanted:
                self._take_copy(name, copy, state)

    def _take_copy(self, name: SourceName, copy: Source, state: LiveState) -> None:
        held = self._held
        if held and held.stamp.same_state(state.stamp):
            # The state is no newer for having been read again, and no older either.
            self._take(held.source, copy, state.model_copy(update={"stamp": held.stamp}), held.confirmed)
        else:
            age = max(0, (datetime.now(UTC) - state.stamp.read_at).total_seconds())
            self._take(name, copy, state, time.monotonic() - age)
            log.warning("Quoting from the copy of revision %d (%s), %.0f s old.", state.stamp.revision, name, age)

    def _take(self, name: SourceName, source: Source, state: LiveState, confirmed: float) -> None:
        previous = self._held.snapshot if self._held else None
        snapshot = load_snapshot(source, state, previous)
        self._held = _Held(snapshot, name, state.stamp, confirmed)
        for pointer in set(snapshot.corrupt).difference(previous.corrupt if previous else ()):
            log.error(
                "Version %d of market %r is corrupt (%s) and is not served. Roll back, or promote another.",
                pointer.version,
                pointer.market,
                name,
            )

    def _poll(self) -> None:
        while not self._stopping.wait(self._poll_seconds):
            self.refresh()

    def _keep_disk(self) -> None:
        while not self._stopping.is_set():
            self._refreshed.wait()
            self._refreshed.clear()
            self._save()

    def _save(self) -> None:
        held, saved = self._held, self._saved
        if held is None or (saved and saved.source == held.source and saved.stamp.keeps_up_with(held.stamp)):
            return
        with self._disk.attempt(), suppress(DatabaseUnavailableError):
            if self._database.up:
                self._disk_copy.save(self._store.live)
            elif self._store.redis and held.source == "redis":
                self._disk_copy.save(self._store.redis, only_if_newer=True)
            elif held.source != "disk":
                return  # The database went away before its last change was saved.
            self._saved = held

    def _keep_redis(self, redis: RedisCopy) -> None:
        while not self._stopping.is_set():
            with self._redis.attempt():
                self._listen(redis)
            self._stopping.wait(_LISTEN_SECONDS)

    def _listen(self, redis: RedisCopy) -> None:
        due = 0.0
        for announced in redis.listen(_LISTEN_SECONDS):
            if self._stopping.is_set():
                return
            if announced:
                self.refresh()
            # This also finds out a frozen Redis, which to a listener is merely quiet.
            if time.monotonic() >= due:
                self._repair(redis)
                self._redis.worked()
                due = time.monotonic() + _REPAIR_SECONDS

    def _repair(self, redis: RedisCopy) -> None:
        held = self._held
        if not redis.keeps_up_with(held.stamp if held else None) and self._database.up:
            with suppress(DatabaseUnavailableError):
                redis.repair(self._store.live)
