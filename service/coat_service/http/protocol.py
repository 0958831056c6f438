"""Uvicorn's HTTP protocol with a fast path for quotes, and time limits for callers.

A request that arrives whole in one read, on an otherwise idle connection, is answered without an ASGI task or a timer
of its own. Those of one turn of the event loop are all read, then all answered, then all written, which keeps each
step's code in the processor's caches. Any other request takes uvicorn's usual path, with its response's head and body
coalesced into one write.

It also declines offers to upgrade the connection, as RFC 9110 section 7.8 allows. Java's standard client offers HTTP/2
with every request, and uvicorn alone would drop the body.
"""

import asyncio
from time import monotonic
from typing import Any, ClassVar, cast

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from coat_service.http.connections import MAX_HEAD_BYTES, REQUEST_SECONDS
from coat_service.http.middleware import RequestMiddleware

_INVALID_REQUEST = "Invalid HTTP request received. The service speaks HTTP/1.1, without TLS."
_LONG_HEAD = f"The request's line and headers are over the limit of {MAX_HEAD_BYTES:,} bytes. Send less."


class CoalescingTransport:
    """A transport that coalesces writes in pairs. Each waits for the next, or for the event loop's next turn."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._pending = b""
        self.is_closing = transport.is_closing  # Asked for each request, and `__getattr__` is slow.

    def write(self, data: bytes) -> None:
        if self._pending:
            self.write_now(data)
        else:
            self._pending = data
            self._call_soon(self.write_now, b"")

    def write_now(self, data: bytes) -> None:
        """Write what is waiting and then `data`, unless the connection is closing."""
        pending, self._pending = self._pending, b""
        if (pending or data) and not self.is_closing():
            self._transport.write(pending + data)

    def close(self) -> None:
        self.write_now(b"")
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class FastPathProtocol(HttpToolsProtocol):
    """Uvicorn's httptools protocol, answering eligible requests inline through `RequestMiddleware`."""

    app: RequestMiddleware
    _waiting: ClassVar[list["FastPathProtocol"]] = []
    """The connections that have read a request in this turn of the event loop. A worker has one loop."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._buffered_body: list[bytes] | None = None  # Not None while a request is on the fast path.
        self._receiving = False
        self.has_asked = False  # True once a whole request has come.
        self._head_bytes: int | None = None  # Not None while a request's head is incomplete.
        self.active_at = monotonic()  # Renewed when a request begins, advances or is answered.
        self._timer = self.loop.call_later(min(REQUEST_SECONDS, self.timeout_keep_alive), self._close_if_overdue)
        self._unanswered: tuple[str, dict[bytes, bytes], str | None, bytes] | None = None
        self._writer = CoalescingTransport(transport)
        self.app.connection_limit.make_room(cast("set[FastPathProtocol]", self.connections))
        super().connection_made(cast(asyncio.Transport, self._writer))

    @property
    def is_being_answered(self) -> bool:
        """Whether the next move is the service's, or else the caller's."""
        cycle = self.cycle
        return cycle is not None and not cycle.response_complete and (not cycle.more_body or self.flow.read_paused)

    def abort(self) -> None:
        """Close at once, even if the caller has not read all that was written."""
        self.connections.discard(self)
        self.transport.abort()

    def shutdown(self) -> None:
        self._writer.write_now(self._answer())
        super().shutdown()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        try:
            self._parse(data)
        except HttpParserError:
            self._refuse(_INVALID_REQUEST)
        else:
            if self._head_bytes and self._head_bytes > MAX_HEAD_BYTES:
                self._refuse(_LONG_HEAD)
        # Nothing is buffered between reads, so limits, disconnections and shutdown remain uvicorn's business.
        if self._buffered_body is not None:
            body, self._buffered_body = b"".join(self._buffered_body), None
            self._begin_task()
            if body:
                super().on_body(body)

    def on_message_begin(self) -> None:
        """Start a request without its ASGI scope, which only `_begin_task` needs."""
        self.url, self.headers, self.expect_100_continue = b"", [], False
        self.active_at, self._receiving, self._head_bytes = monotonic(), True, 0

    def on_headers_complete(self) -> None:
        """Start buffering the body if the request is eligible for the fast path, or else hand it to uvicorn."""
        self._head_bytes = None
        if self._unanswered:  # The client is pipelining, and answers must keep their order.
            self._writer.write_now(self._answer())
        parser = self.parser
        if parser.should_upgrade():
            return  # `_parse` brings the request here again, without its offer.
        if (
            self.url in self.app.inline_paths
            and parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and self.active_at < self.deadline
            and (self.cycle is None or self.cycle.response_complete)
            and not self.expect_100_continue
            and not (self.flow.write_paused or self.transport.is_closing())
        ):
            self._buffered_body = []
        else:
            self._begin_task()

    def on_body(self, body: bytes) -> None:
        if self._buffered_body is None:
            self.active_at = monotonic()
            super().on_body(body)
        else:
            self._buffered_body.append(body)

    def on_message_complete(self) -> None:
        """Queue a buffered request, to be answered when this turn's reads are done."""
        self._receiving, self.has_asked = False, True
        if self._buffered_body is None:
            if not self.parser.should_upgrade():
                super().on_message_complete()
            return
        content, self._buffered_body = b"".join(self._buffered_body), None
        path, address = self.app.inline_paths[self.url], self.client[0] if self.client else None
        self._unanswered = path, dict(self.headers), address, content
        if not self._waiting:
            self.loop.call_soon(self._answer_waiting)
        self._waiting.append(self)

    def on_response_complete(self) -> None:
        self.active_at = monotonic()
        super().on_response_complete()

    def _close_if_overdue(self) -> None:
        """Close the connection if the caller has stalled in a request, or been idle for too long; or look again later.

        Requests only note the time, which costs less than setting a timer for each.
        """
        allowed = REQUEST_SECONDS if self._receiving else self.timeout_keep_alive
        left = allowed if self.is_being_answered else self.active_at + allowed - monotonic()
        if left > 0:
            self._timer = self.loop.call_later(min(left, REQUEST_SECONDS), self._close_if_overdue)
        else:
            self.transport.close()

    def _refuse(self, fault: str) -> None:
        """Answer 400, after any request that is waiting, and close."""
        self._buffered_body = None
        self._writer.write_now(self._answer())
        self.logger.warning(fault)
        self.send_400_response(fault)

    @classmethod
    def _answer_waiting(cls) -> None:
        connections = cls._waiting.copy()
        cls._waiting.clear()
        for connection, response in [(each, each._answer()) for each in connections]:
            connection._writer.write_now(response)

    def _answer(self) -> bytes:
        """The response to the request that is waiting, or nothing if none is."""
        request, self._unanswered = self._unanswered, None
        if request is None:
            return b""
        status, headers, body = self.app.respond_inline(*request)
        self.server_state.total_requests += 1
        head = b"\r\n".join(map(b": ".join, self.server_state.default_headers + headers))
        return b"%b%b\r\n\r\n%b" % (STATUS_LINE[status], head, body)

    def _parse(self, data: bytes | memoryview) -> None:
        """Feed the parser, and resume wherever it stops at an offer to upgrade."""
        while True:
            try:
                self.parser.feed_data(data)
            except HttpParserUpgrade as offer:
                data = memoryview(data)[offer.args[0] :]
                self._decline_upgrade()
            else:
                return

    def _decline_upgrade(self) -> None:
        """Parse the request's head again without `Upgrade`, so that what follows is read as its body.

        The parser has no switch for this: it takes all that follows such a head for the other protocol.
        """
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":  # An upgrade whatever its headers say.
            raise HttpParserError
        fields = b"".join([b"%b: %b\r\n" % field for field in self.headers if field[0] != b"upgrade"])
        # A new parser, since the old one reads no more after `Connection: close`. The leniency is uvicorn's.
        self.parser = HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        self.parser.feed_data(b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, fields))

    def _begin_task(self) -> None:
        """Hand the current request to uvicorn, which starts its ASGI task."""
        url, headers, expects_continue = self.url, self.headers, self.expect_100_continue
        super().on_message_begin()
        self.url, self.expect_100_continue = url, expects_continue
        self.headers.extend(headers)  # The scope holds this list.
        super().on_headers_complete()
