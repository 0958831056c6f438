"""What a worker knows of its own state and of what stands behind it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from policy_store.errors import CoatError
from policy_store.live import Pointer

log = logging.getLogger(__name__)

SourceName = Literal["database", "redis", "disk"]


class Health(NamedTuple):
    ready: bool
    """There is a snapshot to quote from, however old."""
    source: SourceName | None
    age_seconds: float | None
    """Since the snapshot was last known to equal the database."""
    database_up: bool
    redis_up: bool | None
    """None where there is no Redis."""
    disk_up: bool
    """False only if the last attempt to save the snapshot failed."""
    corrupt: tuple[Pointer, ...]


class Dependency:
    """Whether something worked when last used. Logs when an outage begins and ends, rather than at every attempt."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._failing: bool | None = None

    @property
    def up(self) -> bool:
        return self._failing is False

    @property
    def down(self) -> bool:
        """One that has not been tried yet is neither up nor down."""
        return self._failing is True

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Swallows any error: whatever goes wrong, the last snapshot must go on answering."""
        try:
            yield
        except Exception as error:
            if not self._failing:
                log.warning("%s", error, exc_info=None if isinstance(error, CoatError) else error)
            self._failing = True
        else:
            self.worked()

    def worked(self) -> None:
        if self._failing:
            log.info("%s is back.", self._name)
        self._failing = False
