"""The first stop of every request: it limits the body, and answers quotes without the cost of FastAPI's layers."""

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from policy_store.errors import CoatError
from service.problems import problem_response
from service.quotes import QuoteRequest, quote
from service.worker import Worker

QUOTE_PATH = "/v1/quote"
MAX_QUOTE_BYTES = 64 * 1024
MAX_BODY_BYTES = 8 * 1024 * 1024


class Front:
    def __init__(self, api: ASGIApp, worker: Worker) -> None:
        self._api = api
        self._worker = worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] != QUOTE_PATH or scope["method"] != "POST":
            await self._api(scope, _limited(receive, MAX_BODY_BYTES), send)
            return
        try:
            self._worker.access.check_quote(scope)
            request = QuoteRequest.model_validate_json(await Request(scope, _limited(receive, MAX_QUOTE_BYTES)).body())
            answer = quote(self._worker.follower.snapshot, request)
            response = Response(answer.model_dump_json(), media_type="application/json")
        except (CoatError, HTTPException, ValidationError) as error:
            response = problem_response(error)
        except ClientDisconnect:
            return
        await response(scope, receive, send)


def _limited(receive: Receive, limit: int) -> Receive:
    """Counts what arrives, because a chunked body declares no length."""
    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413, f"The body is over the limit of {limit:,} bytes. Send less.")
        return message

    return receive_within_limit
