"""The outermost ASGI middleware: request ids, paths, HEAD, body limits, metrics, and the fast path for quotes.

The booking engine's routes are answered here, because FastAPI's layers would cost several times what the answer does.
"""

import logging
from codecs import BOM_UTF8
from collections.abc import Callable, Mapping
from inspect import iscoroutinefunction
from time import perf_counter
from typing import Any, NamedTuple
from urllib.parse import quote

import orjson
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coat_service.http.connections import ConnectionLimit
from coat_service.http.problems import problem_response
from coat_service.observability.logs import REQUEST_ID, choose_request_id
from coat_service.quoting.routes import EngineRoute, engine_routes
from coat_service.settings import route_path
from coat_service.worker import Worker
from coat_store.errors import CoatError, InputError

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 8 * 2**20

_JSON = (b"content-type", b"application/json")
_COMPRESSIONS = frozenset({b"gzip", b"x-gzip", b"deflate", b"br", b"zstd", b"compress"})
_UNLOGGED_ROUTES = frozenset({"/healthz", "/readyz", "/metrics"})

RawResponse = tuple[int, list[tuple[bytes, bytes]], bytes]
"""Status, headers and body."""


class _FastRoute(NamedTuple):
    """A booking engine's route with its body's validator, ready to be called without FastAPI."""

    route: EngineRoute
    parse: Callable[[bytes], Any]
    waits: bool
    """Whether the handler is a coroutine function."""

    def handle(self, headers: Mapping[bytes, bytes], content: bytes) -> Any:
        """Parse the body, and return what the handler does."""
        route, parse, _ = self
        _check_size(len(content), route.max_bytes)
        try:
            request = parse(content.removeprefix(BOM_UTF8))
        except ValidationError:
            # Looked for only after a failure, so that a good request does not pay for it.
            _check_uncompressed(headers)
            _check_utf8(content)
            raise
        return route.handler(request)

    def response(self, answer: object) -> RawResponse:
        body = orjson.dumps(answer)
        return self.route.status, [_JSON, (b"content-length", b"%d" % len(body))], body


class RequestMiddleware:
    """Answers POSTs to the booking engine's routes itself, and passes every other request to `api`."""

    def __init__(self, api: ASGIApp, worker: Worker, path_prefix: str) -> None:
        self._api = api
        self._prefix = path_prefix
        self._access = worker.access
        self._counters = worker.counters
        self._fast_routes = {
            route.path: _FastRoute(
                route, route.body.__pydantic_validator__.validate_json, iscoroutinefunction(route.handler)
            )
            for route in engine_routes(worker.quoter)
        }
        self.connection_limit = ConnectionLimit()
        self.inline_paths = {
            f"{prefix}{path}{slash}".encode(): path
            for path, route in self._fast_routes.items()
            if not route.waits
            for prefix in ("", path_prefix)
            for slash in ("", "/")
        }
        """The routes that wait for nothing, keyed by their bytes in a request line."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._api(scope, receive, send)
            return
        started = perf_counter()
        headers = dict(scope["headers"])
        request_id = choose_request_id(headers.get(b"x-request-id"))
        REQUEST_ID.set(request_id)
        path = route_path(scope["path"], self._prefix)
        fast_route = self._fast_routes.get(path)
        if fast_route is None or scope["method"] != "POST":
            await self._call_api(scope, path, receive, send, request_id, started)
            return
        try:
            self._access.authorise(headers.get(b"authorization"), "quote", (scope.get("client") or (None,))[0])
            content = await _read_body(receive, headers, fast_route.route.max_bytes)
            answer = fast_route.handle(headers, content)
            status, response_headers, body = fast_route.response(await answer if fast_route.waits else answer)
        except ClientDisconnect:
            return
        except Exception as error:
            status, response_headers, body = self._error_response(error, path, started)
        else:
            self._counters.record_request(path, status, perf_counter() - started)
        response_headers.append((b"x-request-id", request_id))
        await send({"type": "http.response.start", "status": status, "headers": response_headers})
        await send({"type": "http.response.body", "body": body})

    def respond_inline(
        self, path: str, headers: Mapping[bytes, bytes], address: str | None, content: bytes
    ) -> RawResponse:
        """Answer a fully received POST to one of `inline_paths` synchronously, without an ASGI task."""
        started = perf_counter()
        request_id = choose_request_id(headers.get(b"x-request-id"))
        reset_token = REQUEST_ID.set(request_id)
        try:
            self._access.authorise(headers.get(b"authorization"), "quote", address)
            route = self._fast_routes[path]
            status, response_headers, body = route.response(route.handle(headers, content))
        except Exception as error:
            status, response_headers, body = self._error_response(error, path, started)
        else:
            self._counters.record_request(path, status, perf_counter() - started)
        REQUEST_ID.reset(reset_token)  # There is no task whose end would do it.
        response_headers.append((b"x-request-id", request_id))
        return status, response_headers, body

    def _error_response(self, error: Exception, path: str, started: float) -> RawResponse:
        """The problem response for an error on the fast path. An unexpected error is logged with its traceback."""
        if not isinstance(error, CoatError | HTTPException | ValidationError):
            log.error("The request failed.", exc_info=error)
        response = problem_response(error)
        self._observe("POST", path, response.status_code, started)
        return response.status_code, response.raw_headers, bytes(response.body)

    async def _call_api(
        self, scope: Scope, path: str, receive: Receive, send: Send, request_id: bytes, started: float
    ) -> None:
        """Hand the request to FastAPI as one for `path` under the prefix, with a limit on the size of its body."""
        method, status = scope["method"], 500

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        # A copy: the server must still see HEAD in its own scope, to leave out the body that GET gives.
        scope = {
            **scope,
            "method": "GET" if method == "HEAD" else method,
            "root_path": self._prefix,
            "path": self._prefix + path,
            "raw_path": quote(self._prefix + path).encode(),
        }
        try:
            await self._api(scope, _limit_body(receive, dict(scope["headers"]), MAX_BODY_BYTES), send_with_id)
        finally:
            self._observe(method, _route_name(scope, path), status, started)

    def _observe(self, method: str, route: str, status: int, started: float) -> None:
        """Count a finished request, and log it unless it is a health check or a scrape."""
        seconds = perf_counter() - started
        self._counters.record_request(route, status, seconds)
        if route not in _UNLOGGED_ROUTES:
            fields = {"method": method, "route": route, "status": status, "seconds": round(seconds, 6)}
            log.info("%s %s %d", method, route, status, extra={"fields": fields})


def _route_name(scope: Scope, path: str) -> str:
    """The request's route label for metrics. It holds nothing that a caller chooses, so cardinality is bounded."""
    route = scope.get("route")
    if not isinstance(route, APIRoute):
        return "other"
    # A route's own path lacks the prefixes of the routers above it, so it serves only where there are parameters.
    return route.path if scope["path_params"] else path.rstrip()


async def _read_body(receive: Receive, headers: Mapping[bytes, bytes], limit: int) -> bytes:
    """Read the request's body, stopping once it exceeds `limit`. The caller checks the final size."""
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


def _limit_body(receive: Receive, headers: Mapping[bytes, bytes], limit: int) -> Receive:
    """Wrap `receive` to raise a 413 past `limit`. It counts bytes too, since a chunked body declares no length."""
    declared, received = int(headers.get(b"content-length", 0)), 0

    async def receive_within_limit() -> Message:
        nonlocal received
        _check_size(declared, limit)
        _check_uncompressed(headers)
        message = await receive()
        received += len(message.get("body", b""))
        _check_size(received, limit)
        return message

    return receive_within_limit


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"The body is over the limit of {limit:,} bytes. Send less.")


def _check_uncompressed(headers: Mapping[bytes, bytes]) -> None:
    # Only real compressions are refused: some clients put a charset in this header.
    if headers.get(b"content-encoding", b"").lower() in _COMPRESSIONS:
        detail = "The body is compressed. Send it uncompressed, without Content-Encoding."
        raise HTTPException(415, detail, {"Accept-Encoding": "identity"})


def _check_utf8(content: bytes) -> None:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        raise InputError(f"body: byte {error.start + 1:,} is not UTF-8. Encode the JSON as UTF-8.") from None
