"""A booking engine's client for the quote service, blocking or async."""

import logging
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Self, TypeVar, overload

import httpx
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from policy_store.errors import CoatError, InputError, UnavailableError

log = logging.getLogger(__name__)

Fallback = TypeVar("Fallback")
Answer = TypeVar("Answer", bound=BaseModel)

DEFAULT_TIMEOUT = 1.0
_RAISE: Any = object()


class Booking(NamedTuple):
    """What to price. `product` is needed only where several are live."""

    market: str
    context: Mapping[str, object] | None = None
    fare: Decimal | str | float | None = None
    product: str | None = None
    explain: bool = False


class Quote(BaseModel):
    """Fields that a newer service adds are ignored."""

    model_config = ConfigDict(frozen=True)

    quote_id: str
    market: str
    product: str
    currency: str
    markup: Decimal
    price: Decimal | None
    version: int
    rule: int | None
    reason: str
    explanation: str | None = None


class RefusedError(CoatError):
    """The service answered with a 4xx problem. `code` is stable."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return self.detail


class _Problem(BaseModel):
    status: int
    code: str
    detail: str

    def error(self) -> RefusedError:
        return RefusedError(self.status, self.code, self.detail)


class _Quotes(BaseModel):
    quotes: list[Quote | _Problem]

    def results(self) -> list[Quote | RefusedError]:
        return [item if isinstance(item, Quote) else item.error() for item in self.quotes]


class _Receipt(BaseModel):
    quote_id: str


class Client:
    """Keeps its connections open, and is safe to share between threads.

    `timeout` is the seconds allowed for each of connecting, sending and waiting. Nothing is retried.
    """

    def __init__(self, url: str, token: str | None = None, timeout: float = DEFAULT_TIMEOUT) -> None:
        self._http = httpx.Client(base_url=url, headers=_headers(token), timeout=timeout)

    @overload
    def quote(self, booking: Booking) -> Quote: ...
    @overload
    def quote(self, booking: Booking, *, fallback: Fallback) -> Quote | Fallback: ...
    def quote(self, booking: Booking, *, fallback: object = _RAISE) -> object:
        """Price a booking. Given a `fallback`, any failure is logged and returns it instead of raising."""
        try:
            return self._post("/v1/quote", _request(booking), Quote)
        except CoatError as error:
            return _fall_back(fallback, error)

    def quotes(self, bookings: Sequence[Booking]) -> list[Quote | RefusedError]:
        """Price up to 1,000 bookings, in order. A refused one has its error in its place."""
        return self._post("/v1/quotes", {"requests": [*map(_request, bookings)]}, _Quotes).results()

    def outcome(self, quote_id: str, accepted: bool) -> None:
        """Say whether the customer bought. Safe to repeat."""
        self._post("/v1/outcomes", {"quote_id": quote_id, "accepted": accepted}, _Receipt)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, path: str, body: object, answer: type[Answer]) -> Answer:
        try:
            return _read(self._http.post(path, content=_encode(body)), answer)
        except httpx.HTTPError as error:
            raise _no_answer(error) from error


class AsyncClient:
    """`Client`, to be awaited."""

    def __init__(self, url: str, token: str | None = None, timeout: float = DEFAULT_TIMEOUT) -> None:
        self._http = httpx.AsyncClient(base_url=url, headers=_headers(token), timeout=timeout)

    @overload
    async def quote(self, booking: Booking) -> Quote: ...
    @overload
    async def quote(self, booking: Booking, *, fallback: Fallback) -> Quote | Fallback: ...
    async def quote(self, booking: Booking, *, fallback: object = _RAISE) -> object:
        try:
            return await self._post("/v1/quote", _request(booking), Quote)
        except CoatError as error:
            return _fall_back(fallback, error)

    async def quotes(self, bookings: Sequence[Booking]) -> list[Quote | RefusedError]:
        return (await self._post("/v1/quotes", {"requests": [*map(_request, bookings)]}, _Quotes)).results()

    async def outcome(self, quote_id: str, accepted: bool) -> None:
        await self._post("/v1/outcomes", {"quote_id": quote_id, "accepted": accepted}, _Receipt)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _post(self, path: str, body: object, answer: type[Answer]) -> Answer:
        try:
            return _read(await self._http.post(path, content=_encode(body)), answer)
        except httpx.HTTPError as error:
            raise _no_answer(error) from error


def _headers(token: str | None) -> dict[str, str]:
    # A token read from a file ends in a newline, which httpx would refuse in a message that repeats the token.
    return {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token.strip()}"} if token else {})


def _request(booking: Booking) -> dict[str, object]:
    return booking._asdict() | {"context": dict(booking.context or {})}


def _encode(body: object) -> bytes:
    try:
        return to_json(body)
    except PydanticSerializationError as error:
        raise InputError(f"The booking cannot be sent as JSON. Use text, numbers, booleans or None. {error}") from None


def _read(response: httpx.Response, answer: type[Answer]) -> Answer:
    try:
        if response.is_success:
            return answer.model_validate_json(response.content)
        problem = _Problem.model_validate_json(response.content)
    except ValidationError:
        raise UnavailableError(f"The answer (HTTP {response.status_code}) is not COAT's. Check the URL.") from None
    raise problem.error() if response.is_client_error else UnavailableError(problem.detail)


def _no_answer(error: httpx.HTTPError) -> UnavailableError:
    return UnavailableError(f"The quote service did not answer ({type(error).__name__}). Check the URL and timeout.")


def _fall_back(fallback: object, error: CoatError) -> object:
    if fallback is _RAISE:
        raise error
    log.warning("Using the fallback instead of a quote. %s", error)
    return fallback
