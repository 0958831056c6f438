"""The blocking and the async client. They differ only in how they send a `Call`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from typing import Any, Self, TypeVar, overload

import httpx

from coat.client import calls
from coat.client.calls import Answer, Call
from coat.client.messages import Booking, OutcomeReport, Quote, RefusedError
from coat_store.errors import CoatError, UnavailableError

log = logging.getLogger("coat.client")

Fallback = TypeVar("Fallback")

DEFAULT_TIMEOUT = 1.0
_RAISE: Any = object()


class Client:
    """A blocking client for the quote service.

    It keeps its connections open, is safe to share between threads, and retries nothing. Use it in a `with` block, or
    call `close`.

    Args:
        url: The service's base URL.
        token: A bearer token with the role quote or admin. Not needed where quotes are open.
        timeout: The seconds allowed for each of connecting, sending and waiting.

    Example:
        ```python
        with Client("http://127.0.0.1:8000", os.environ["COAT_TOKEN"]) as client:
            quote = client.quote(Booking("JFK-LAX", {"days_to_departure": 5}, fare="249.00"))
            client.outcome(quote.quote_id, accepted=True)
        ```
    """

    def __init__(self, url: str, token: str | None = None, timeout: float = DEFAULT_TIMEOUT) -> None:
        self._http = httpx.Client(base_url=url, headers=_headers(token), timeout=timeout)

    @overload
    def quote(self, booking: Booking) -> Quote: ...
    @overload
    def quote(self, booking: Booking, *, fallback: Fallback) -> Quote | Fallback: ...
    def quote(self, booking: Booking, *, fallback: object = _RAISE) -> object:
        """Price one booking.

        Args:
            booking: The booking to price.
            fallback: If given, any of the errors below is logged, and this is returned instead.

        Returns:
            The quote, or `fallback` after a failure.

        Raises:
            RefusedError: The service refused the booking or the token.
            UnavailableError: The service did not answer in time, or failed.
            InputError: The booking holds a value that cannot be sent as JSON.
        """
        try:
            return self._send(calls.quote(booking))
        except CoatError as error:
            return _fall_back(fallback, error)

    def quotes(self, bookings: Sequence[Booking]) -> list[Quote | RefusedError]:
        """Price several bookings, all by the versions that were live at one moment.

        Args:
            bookings: Up to 1,000 bookings.

        Returns:
            A result for each booking, in order: its quote, or the error with which it was refused.

        Raises:
            RefusedError: The service refused the whole batch or the token.
            UnavailableError: The service did not answer in time, or failed.
            InputError: A booking holds a value that cannot be sent as JSON.
        """
        return self._send(calls.quotes(bookings))

    def outcome(
        self,
        quote_id: str,
        accepted: bool | None = None,
        *,
        shown: bool | None = None,
        markup: Decimal | str | float | None = None,
        quantity: int | None = None,
        refunded: bool | None = None,
        refunded_quantity: int | None = None,
        correction: bool | None = None,
        reported_at: datetime | None = None,
    ) -> None:
        """Report what became of a quote. Safe to repeat. The arguments are those of `OutcomeReport`.

        Raises:
            RefusedError: The service refused a value, a report that says nothing, or the token.
            UnavailableError: The service did not answer in time, or failed.
            InputError: A value cannot be sent as JSON.
        """
        facts = accepted, shown, markup, quantity, refunded, refunded_quantity
        self._send(calls.outcome(OutcomeReport(quote_id, *facts, correction, reported_at)))

    def outcomes(self, reports: Sequence[OutcomeReport]) -> list[RefusedError | None]:
        """Report what became of several quotes. A refused report does not fail the rest.

        Args:
            reports: Up to 1,000 reports.

        Returns:
            A result for each report, in order: None if it was taken, or the error with which it was refused.

        Raises:
            RefusedError: The service refused the whole batch or the token.
            UnavailableError: The service did not answer in time, or failed.
            InputError: A value cannot be sent as JSON.
        """
        return self._send(calls.outcomes(reports))

    def close(self) -> None:
        """Close the client's connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, call: Call[Answer]) -> Answer:
        with _translate_errors():
            return call.read(self._http.post(call.path, content=call.content()))


class AsyncClient:
    """The async counterpart of `Client`. Use it in an `async with` block, or await `aclose`.

    Args:
        url: The service's base URL.
        token: A bearer token with the role quote or admin. Not needed where quotes are open.
        timeout: The seconds allowed for each of connecting, sending and waiting. Nothing is retried.
    """

    def __init__(self, url: str, token: str | None = None, timeout: float = DEFAULT_TIMEOUT) -> None:
        self._http = httpx.AsyncClient(base_url=url, headers=_headers(token), timeout=timeout)

    @overload
    async def quote(self, booking: Booking) -> Quote: ...
    @overload
    async def quote(self, booking: Booking, *, fallback: Fallback) -> Quote | Fallback: ...
    async def quote(self, booking: Booking, *, fallback: object = _RAISE) -> object:
        """Price one booking, as `Client.quote` does."""
        try:
            return await self._send(calls.quote(booking))
        except CoatError as error:
            return _fall_back(fallback, error)

    async def quotes(self, bookings: Sequence[Booking]) -> list[Quote | RefusedError]:
        """Price several bookings, as `Client.quotes` does."""
        return await self._send(calls.quotes(bookings))

    async def outcome(
        self,
        quote_id: str,
        accepted: bool | None = None,
        *,
        shown: bool | None = None,
        markup: Decimal | str | float | None = None,
        quantity: int | None = None,
        refunded: bool | None = None,
        refunded_quantity: int | None = None,
        correction: bool | None = None,
        reported_at: datetime | None = None,
    ) -> None:
        """Report what became of a quote, as `Client.outcome` does."""
        facts = accepted, shown, markup, quantity, refunded, refunded_quantity
        await self._send(calls.outcome(OutcomeReport(quote_id, *facts, correction, reported_at)))

    async def outcomes(self, reports: Sequence[OutcomeReport]) -> list[RefusedError | None]:
        """Report what became of several quotes, as `Client.outcomes` does."""
        return await self._send(calls.outcomes(reports))

    async def aclose(self) -> None:
        """Close the client's connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _send(self, call: Call[Answer]) -> Answer:
        with _translate_errors():
            return call.read(await self._http.post(call.path, content=call.content()))


def _headers(token: str | None) -> dict[str, str]:
    # A token read from a file ends in a newline, which httpx would refuse in a message that repeats the token.
    return {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token.strip()}"} if token else {})


@contextmanager
def _translate_errors() -> Iterator[None]:
    try:
        yield
    except httpx.HTTPError as error:
        cause = type(error).__name__
        raise UnavailableError(f"The quote service did not answer ({cause}). Check the URL and timeout.") from error


def _fall_back(fallback: object, error: CoatError) -> object:
    """Log the error and return the caller's fallback, or raise the error if none was given."""
    if fallback is _RAISE:
        raise error
    log.warning("Using the fallback instead of a quote. %s", error)
    return fallback
