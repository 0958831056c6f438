"""Keeps a worker's snapshot up to date: at once when Redis announces a change, and by polling SQL in any case."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from policy_store.errors import CoatError, UnavailableError
from policy_store.redis_copy import RedisCopy
from policy_store.store import Store
from service.snapshot import Snapshot, load_snapshot

log = logging.getLogger(__name__)

_LISTEN_SECONDS = 0.2
_RECONNECT_SECONDS = 1


class Follower:
    def __init__(self, store: Store, poll_seconds: float) -> None:
        self._store = store
        self._poll_seconds = poll_seconds
        self._snapshot: Snapshot | None = None
        self._refreshing = threading.Lock()
        self._stopping = threading.Event()
        self._failing: set[str] = set()

    @property
    def snapshot(self) -> Snapshot:
        if self._snapshot is None:
            raise UnavailableError("No policies have been loaded yet. Check the database, and try again.")
        return self._snapshot

    def refresh(self) -> None:
        """Never raises: whatever goes wrong, the last snapshot goes on answering."""
        with self._refreshing:
            try:
                self._snapshot = load_snapshot(self._store.live, self._snapshot)
            except Exception as error:
                self._report("The database", error)
            else:
                self._report("The database", None)

    @contextmanager
    def following(self) -> Iterator[None]:
        self.refresh()
        threads = [threading.Thread(target=self._poll, daemon=True)]
        if self._store.redis:
            threads.append(threading.Thread(target=self._listen, args=[self._store.redis], daemon=True))
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            for thread in threads:
                thread.join()

    def _poll(self) -> None:
        while not self._stopping.wait(self._poll_seconds):
            self.refresh()

    def _listen(self, redis: RedisCopy) -> None:
        while not self._stopping.is_set():
            try:
                for announced in redis.listen(_LISTEN_SECONDS):
                    if self._stopping.is_set():
                        return
                    self._report("Redis", None)
                    if announced:
                        self.refresh()
            except UnavailableError as error:
                self._report("Redis", error)
                self._stopping.wait(_RECONNECT_SECONDS)

    def _report(self, source: str, error: Exception | None) -> None:
        """Logs when an outage begins and ends, rather than at every attempt."""
        if error and source not in self._failing:
            self._failing.add(source)
            log.warning("%s", error, exc_info=None if isinstance(error, CoatError) else error)
        elif not error and source in self._failing:
            self._failing.remove(source)
            log.info("%s is back.", source)
