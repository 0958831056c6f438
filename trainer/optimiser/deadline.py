"""The time limit. Searches stop by counted work, so that results repeat; the clock only ever cuts them short."""

import time


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds
        self.was_hit = False
        """Whether any step was cut short."""

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Ask only where the answer ends a step: a yes is recorded."""
        self.was_hit |= not self.seconds_left
        return self.was_hit
