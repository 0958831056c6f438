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


# Conflicts that a program may want to tell apart. Their codes do not change between releases.


class LiveChangedError(ConflictError):
    """The live version is not the one that the caller expected."""

    code = "live_changed"


class NotRecommendedError(ConflictError):
    """The version's evidence recommends keeping today's prices."""

    code = "not_recommended"


class NoEarlierVersionError(ConflictError):
    """There is nothing to roll back to."""

    code = "no_earlier_version"


class CannotShadowError(ConflictError):
    """The version cannot be priced beside what is live."""

    code = "cannot_shadow"


class CorruptVersionError(ConflictError):
    """The stored document is not the one that was published."""

    code = "corrupt_version"


class NameTakenError(ConflictError):
    """A token has, or had, that name."""

    code = "name_taken"


CODED_CONFLICTS = (
    LiveChangedError,
    NotRecommendedError,
    NoEarlierVersionError,
    CannotShadowError,
    CorruptVersionError,
    NameTakenError,
)
