"""The first stop of every request: its id, its limits and its metrics.

A booking engine's calls are answered here, because FastAPI's layers would cost several times what the answer does.
"""

import logging
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, NamedTuple

import orjson
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from policy_store.errors import CoatError
from service.logs import REQUEST_ID, choose_request_id
from service.problems import problem_response
from service.public_routes import EngineCall, engine_calls
from service.worker import Worker

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 8 * 2**20

_JSON = (b"content-type", b"application/json")
_POLLED = frozenset({"/healthz", "/readyz", "/metrics"})

Answer = tuple[int, list[tuple[bytes, bytes]], bytes]
"""Status, headers and body."""


class _Shortcut(NamedTuple):
    call: EngineCall
    parse: Callable[[bytes], Any]

    def answer(self, content: bytes) -> Answer:
        call, parse = self
        _check_size(len(content), call.max_bytes)
        body = orjson.dumps(call.answer(parse(content)))
        return call.status, [_JSON, (b"content-length", b"%d" % len(body))], body


class Front:
    def __init__(self, api: ASGIApp, worker: Worker) -> None:
        self._api = api
        self._access = worker.access
        self._tally = worker.tally
        self._shortcuts = {
            call.path: _Shortcut(call, call.body.__pydantic_validator__.validate_json)
            for call in engine_calls(worker.quoter)
        }
        self.engine_paths = {path.encode(): path for path in self._shortcuts}
        """By their spelling in a request line."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._api(scope, receive, send)
            return
        started = perf_counter()
        headers = dict(scope["headers"])
        request_id = choose_request_id(headers.get(b"x-request-id"))
        REQUEST_ID.set(request_id)
        shortcut = self._shortcuts.get(scope["path"])
        if shortcut is None or scope["method"] != "POST":
            await self._pass_on(scope, receive, _Reply(send, request_id), started)
            return
        try:
            self._access.authorise(headers.get(b"authorization"), "quote", (scope.get("client") or (None,))[0])
            status, sent, body = shortcut.answer(await _whole_body(receive, headers, shortcut.call.max_bytes))
        except ClientDisconnect:
            return
        except Exception as error:
            status, sent, body = self._refuse(error, scope["path"], started)
        else:
            self._tally.request(scope["path"], status, perf_counter() - started)
        await send({"type": "http.response.start", "status": status, "headers": [*sent, (b"x-request-id", request_id)]})
        await send({"type": "http.response.body", "body": body})

    def answer_at_once(self, path: str, headers: Mapping[bytes, bytes], address: str | None, content: bytes) -> Answer:
        """For a POST to one of `engine_paths` that has arrived whole, and so has nothing to wait for."""
        started = perf_counter()
        request_id = choose_request_id(headers.get(b"x-request-id"))
        outside = REQUEST_ID.set(request_id)
        try:
            self._access.authorise(headers.get(b"authorization"), "quote", address)
            status, sent, body = self._shortcuts[path].answer(content)
        except Exception as error:
            status, sent, body = self._refuse(error, path, started)
        else:
            self._tally.request(path, status, perf_counter() - started)
        REQUEST_ID.reset(outside)  # There is no task whose end would do it.
        sent.append((b"x-request-id", request_id))
        return status, sent, body

    def _refuse(self, error: Exception, path: str, started: float) -> Answer:
        if not isinstance(error, CoatError | HTTPException | ValidationError):
            log.error("The request failed.", exc_info=error)
        response = problem_response(error)
        self._finish("POST", path, response.status_code, started)
        return response.status_code, response.raw_headers, bytes(response.body)

    async def _pass_on(self, scope: Scope, receive: Receive, reply: "_Reply", started: float) -> None:
        try:
            await self._api(scope, _limited(receive, dict(scope["headers"]), MAX_BODY_BYTES), reply.send)
        finally:
            self._finish(scope["method"], _route_name(scope), reply.status, started)

    def _finish(self, method: str, route: str, status: int, started: float) -> None:
        seconds = perf_counter() - started
        self._tally.request(route, status, seconds)
        if route not in _POLLED:
            fields = {"method": method, "route": route, "status": status, "seconds": round(seconds, 6)}
            log.info("%s %s %d", method, route, status, extra={"fields": fields})


class _Reply:
    """Adds the request's id to a response, and notes its status."""

    def __init__(self, send: Send, request_id: bytes) -> None:
        self.status = 500
        self._send = send
        self._request_id = request_id

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message.get("headers", ()), (b"x-request-id", self._request_id)]
        await self._send(message)


def _route_name(scope: Scope) -> str:
    """Holds nothing that a caller could choose, so that the metrics' labels are bounded."""
    route = scope.get("route")
    if not isinstance(route, APIRoute):
        return "other"
    # A route's own path lacks the prefixes of the routers above it, so it serves only where there are parameters.
    return route.path if scope["path_params"] else str(scope["path"]).rstrip()


async def _whole_body(receive: Receive, headers: Mapping[bytes, bytes], limit: int) -> bytes:
    """Stops reading once past the limit."""
    _check_size(int(headers.get(b"content-length", 0)), limit)
    message = await receive()
    body: bytes = message.get("body", b"")
    if message.get("more_body"):
        whole = bytearray(body)
        while message.get("more_body") and len(whole) <= limit:
            message = await receive()
            whole += message.get("body", b"")
        body = bytes(whole)
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    return body


def _limited(receive: Receive, headers: Mapping[bytes, bytes], limit: int) -> Receive:
    """Counts what arrives, because a chunked body declares no length."""
    declared, received = int(headers.get(b"content-length", 0)), 0

    async def receive_within_limit() -> Message:
        nonlocal received
        _check_size(declared, limit)
        message = await receive()
        received += len(message.get("body", b""))
        _check_size(received, limit)
        return message

    return receive_within_limit


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"The body is over the limit of {limit:,} bytes. Send less.")
