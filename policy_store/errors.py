"""Every error that COAT raises on purpose. A message says where, what, and what to do."""


class CoatError(Exception):
    """The base of the tree."""


class InputError(CoatError, ValueError):
    """A file, config, argument or request is wrong, and its author can correct it."""


class NotFoundError(InputError):
    """The named product, market or version does not exist."""


class ConflictError(CoatError):
    """The change is well formed, but what is stored does not allow it."""


class UnavailableError(CoatError):
    """A database or service could not be reached."""
