"""How a command answers: its result, its warnings, and its last words when it is stopped."""

import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from pydantic import BaseModel

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def answer(document: "BaseModel", words: str, as_json: bool) -> None:
    """Print `document` as JSON if `as_json` is set, and otherwise the text `words`."""
    typer.echo(document.model_dump_json(indent=2) if as_json else words)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


@contextmanager
def stoppable(message: str) -> Iterator[None]:
    """Turn Ctrl-C or SIGTERM into an exception, so that the block cleans up.

    The process then prints `message` and exits with 128 plus the signal's number.
    """
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # A second signal must not interrupt the cleanup.
            raise KeyboardInterrupt

    previous_handlers = {number: signal.signal(number, stop) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
        # Exit whatever the exception is, since a library may have wrapped the interrupt in an error of its own.
        if received:
            print(message, file=sys.stderr)
            sys.exit(128 + received[0])
