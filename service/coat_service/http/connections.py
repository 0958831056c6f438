"""Limits on a worker's connections, so that callers who send nothing, or send it slowly, cannot keep others out."""

import logging
import resource
from collections.abc import Collection
from contextlib import suppress
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coat_service.http.protocol import FastPathProtocol

log = logging.getLogger(__name__)

REQUEST_SECONDS = 10
"""The time for a request's head to arrive, and the longest pause in its body."""
MAX_HEAD_BYTES = 64 * 2**10
_WARNING_SECONDS = 60
"""The least time between warnings that connections are being closed."""


class ConnectionLimit:
    """Keeps the connections within three quarters of the process's files. The rest are for the stores and the spill."""

    def __init__(self) -> None:
        _, allowed = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):  # macOS refuses its own hard limit.
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, allowed))
        self._most = resource.getrlimit(resource.RLIMIT_NOFILE)[0] * 3 // 4
        self._next_warning_at = 0.0

    def make_room(self, connections: Collection["FastPathProtocol"]) -> None:
        """At the limit, close an eighth of the connections: first those that have never asked anything, oldest first.

        The most recently active quarter is spared, since a new connection has had no time to ask.
        """
        if len(connections) < self._most:
            return
        older = sorted(connections, key=lambda each: each.active_at)[: self._most * 3 // 4]
        for connection in sorted(older, key=lambda each: (each.is_being_answered, each.has_asked))[: self._most // 8]:
            connection.abort()
        if (now := monotonic()) >= self._next_warning_at:
            self._next_warning_at = now + _WARNING_SECONDS
            log.warning(
                "This worker has %d connections, the most that its limit on open files allows, so idle ones are being "
                "closed. Find the caller that opens them, or raise the limit (ulimit -n).",
                self._most,
            )
