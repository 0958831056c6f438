"""The errors raised when no policy can be trained for a market."""

from coat_store.errors import CoatError


class SkippedError(CoatError):
    """The market gets no table, though nothing is wrong."""


class TooLittleDataError(SkippedError):
    """The market's log has too little data to learn from."""


class InfeasibleError(CoatError):
    """No rule table obeys all the constraints, or a full search found none."""


class OutOfTimeError(CoatError):
    """The time limit passed before any rule table that obeys the constraints was found."""
