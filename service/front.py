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


class _Shortcut(NamedTuple):
    call: EngineCall
    parse: Callable[[bytes], Any]


class Front:
    def __init__(self, api: ASGIApp, worker: Worker) -> None:
        self._api = api
        self._access = worker.access
        self._tally = worker.tally
        self._shortcuts = {
            call.path: _Shortcut(call, call.body.__pydantic_validator__.validate_json)
            for call in engine_calls(worker.quoter)
        }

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
        call, parse = shortcut
        try:
            self._access.authorise(headers.get(b"authorization"), "quote", (scope.get("client") or (None,))[0])
            body = orjson.dumps(call.answer(parse(await _whole_body(receive, headers, call.max_bytes))))
        except ClientDisconnect:
            return
        except Exception as error:
            if not isinstance(error, CoatError | HTTPException | ValidationError):
                log.exception("The request failed.")
            reply = _Reply(send, request_id)
            await problem_response(error)(scope, receive, reply.send)
            self._finish(scope, call.path, reply.status, started)
            return
        sent = [_JSON, (b"content-length", b"%d" % len(body)), (b"x-request-id", request_id)]
        await send({"type": "http.response.start", "status": call.status, "headers": sent})
        await send({"type": "http.response.body", "body": body})
        self._tally.request(call.path, call.status, perf_counter() - started)

    async def _pass_on(self, scope: Scope, receive: Receive, reply: "_Reply", started: float) -> None:
        try:
            await self._api(scope, _limited(receive, dict(scope["headers"]), MAX_BODY_BYTES), reply.send)
        finally:
            self._finish(scope, _route_name(scope), reply.status, started)

    def _finish(self, scope: Scope, route: str, status: int, started: float) -> None:
        seconds = perf_counter() - started
        self._tally.request(route, status, seconds)
        if route not in _POLLED:
            fields = {"method": scope["method"], "route": route, "status": status, "seconds": round(seconds, 6)}
            log.info("%s %s %d", scope["method"], route, status, extra={"fields": fields})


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
    _check_size(len(body), limit)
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
