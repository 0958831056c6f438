"""Stopping a long command in good order."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stoppable(farewell: str) -> Iterator[None]:
    """Ctrl-C and SIGTERM unwind the block, so that it cleans up, then exit with 128 plus the signal's number."""
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # A second one must not cut the cleaning short.
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, stop) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        # Whatever is being raised: a library may have wrapped the interrupt in an error of its own.
        if received:
            print(farewell, file=sys.stderr)
            sys.exit(128 + received[0])
