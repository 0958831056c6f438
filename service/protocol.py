"""Uvicorn's HTTP protocol, less two costs that are each about what pricing a booking is.

A response's head and body go in one write. And a booking engine's call that arrives whole in one read, on a connection
with nothing else to do, is answered without an ASGI task. Any other request takes uvicorn's own way.
"""

import asyncio
from time import monotonic
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from service.front import Front


class PairedWrites:
    """A transport that holds a write until the next one, or until the event loop's next turn if that comes first."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._held = b""
        self.is_closing = transport.is_closing  # Asked for each request, and `__getattr__` is slow.

    def write(self, data: bytes) -> None:
        if self._held:
            held, self._held = self._held, b""
            self._transport.write(held + data)
        else:
            self._held = data
            self._call_soon(self._flush)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def _flush(self) -> None:
        if self._held and not self.is_closing():
            self.write(b"")


class Protocol(HttpToolsProtocol):
    app: Front

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._withheld: list[bytes] | None = None  # The body so far of a request that uvicorn has not been told of.
        super().connection_made(cast(asyncio.Transport, PairedWrites(transport)))

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # Nothing is withheld between reads, so limits, disconnections and shutdown remain uvicorn's business.
        if self._withheld is not None:
            body, self._withheld = b"".join(self._withheld), None
            self._begin_task()
            if body:
                super().on_body(body)

    def on_headers_complete(self) -> None:
        parser = self.parser
        if (
            self.url in self.app.engine_paths
            and parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and monotonic() < self.deadline
            and (self.cycle is None or self.cycle.response_complete)
            and not (self.expect_100_continue or parser.should_upgrade())
            and not (self.flow.write_paused or self.transport.is_closing())
        ):
            self._withheld = []
        else:
            self._begin_task()

    def on_body(self, body: bytes) -> None:
        if self._withheld is None:
            super().on_body(body)
        else:
            self._withheld.append(body)

    def on_message_complete(self) -> None:
        if self._withheld is None:
            super().on_message_complete()
            return
        content, self._withheld = b"".join(self._withheld), None
        path, address = self.app.engine_paths[self.url], self.client[0] if self.client else None
        status, headers, body = self.app.answer_at_once(path, dict(self.headers), address, content)
        head = b"\r\n".join(map(b": ".join, self.server_state.default_headers + headers))
        # Held until the loop's next turn, which is faster than a system call between each quote and the next.
        self.transport.write(b"%b%b\r\n\r\n%b" % (STATUS_LINE[status], head, body))
        self.on_response_complete()

    def _begin_task(self) -> None:
        self._unset_keepalive_if_required()  # An answer earlier in this read has started the idle timer.
        super().on_headers_complete()
