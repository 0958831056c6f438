"""The time limit. Searches stop by counted work, so that results repeat; the clock only ever cuts them short."""

import time


class Deadline:
    def __init__(self, seconds: float, within: "Deadline | None" = None) -> None:
        self._within = within
        self._end = time.monotonic() + seconds
        self.was_hit = False
        """Whether any step was cut short."""

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline for one step, so that the later steps are left some time."""
        return Deadline(fraction * self.seconds_left, self)

    def extended(self, seconds: float) -> "Deadline":
        """A later deadline, for finishing off what has been found."""
        return Deadline(self.seconds_left + seconds, self)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Ask only where the answer ends a step: a yes is recorded."""
        if passed := not self.seconds_left:
            self.record_hit()
        return passed

    def record_hit(self) -> None:
        self.was_hit = True
        if self._within:
            self._within.record_hit()
