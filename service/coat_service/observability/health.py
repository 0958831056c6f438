"""The health of a worker and of its dependencies: the database, Redis and the disk."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from coat_store.errors import CoatError
from coat_store.versions.queries import PeriodPointer, Pointer

log = logging.getLogger(__name__)

SourceName = Literal["database", "redis", "disk"]


class Health(NamedTuple):
    """A worker's readiness, the source and age of its snapshot, and the status of its dependencies."""

    ready: bool
    """There is a snapshot to quote from, however old."""
    source: SourceName | None
    age_seconds: float | None
    """Since the snapshot was last known to equal the database."""
    database_up: bool
    redis_up: bool | None
    """None where there is no Redis."""
    disk_up: bool
    """False only if the last attempt to write to it failed."""
    corrupt: tuple[Pointer | PeriodPointer, ...]


class DependencyStatus:
    """Whether a dependency worked when last used. It logs the start and end of an outage, not every attempt."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._failing: bool | None = None

    @property
    def up(self) -> bool:
        return self._failing is False

    @property
    def down(self) -> bool:
        """Whether the last attempt failed. A dependency that has not been tried is neither up nor down."""
        return self._failing is True

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record whether the block succeeds. Any error is suppressed, so that the last snapshot goes on serving."""
        try:
            yield
        except Exception as error:
            if not self._failing:
                log.warning("%s", error, exc_info=None if isinstance(error, CoatError) else error)
            self._failing = True
        else:
            if self._failing:
                log.info("%s is back.", self._name)
            self._failing = False
