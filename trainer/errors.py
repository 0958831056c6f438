"""Why a market has no policy."""

from policy_store.errors import CoatError


class TooLittleDataError(CoatError):
    """The market's log is too thin to learn from."""


class InfeasibleError(CoatError):
    """No rule table obeys all the constraints."""
