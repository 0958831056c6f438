"""The time limit. A search stops after counted work, so that results repeat; the clock only ever cuts it short."""

import time


class Deadline:
    """A time by which a step must end, and a record of whether any step was cut short by it.

    A deadline made by `share` or `extended` also reports a timeout to the one that it was made from.
    """

    def __init__(self, seconds: float, parent: "Deadline | None" = None) -> None:
        self._parent = parent
        self._end = time.monotonic() + seconds
        self.timed_out = False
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

    def should_stop(self) -> bool:
        """Whether the time is up, recording a timeout if so. Call it only where a yes cuts a step short."""
        if passed := not self.seconds_left:
            self.record_timeout()
        return passed

    def record_timeout(self) -> None:
        """Record that a step was cut short, here and in every parent deadline."""
        self.timed_out = True
        if self._parent:
            self._parent.record_timeout()
