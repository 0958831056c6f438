"""COAT's exception hierarchy. Each message says where the problem is, what it is, and how to correct it."""


class CoatError(Exception):
    """The base class of every error that COAT raises on purpose."""


class InputError(CoatError, ValueError):
    """A file, config, argument or request is wrong, and its author can correct it."""


class NotFoundError(InputError):
    """The named product, market or version does not exist."""


class ConflictError(CoatError):
    """The change is well formed, but the current state of the store does not allow it."""

    code = "conflict"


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


class CannotExperimentError(ConflictError):
    """The market, or its live table, does not allow the experiment."""

    code = "cannot_experiment"


class BreaksLadderError(ConflictError):
    """Some booking would get two products' markups that the ladder forbids."""

    code = "breaks_ladder"


class JudgedTogetherError(ConflictError):
    """The version was judged together with another product's table, which is not published."""

    code = "judged_together"


class CorruptVersionError(ConflictError):
    """The stored document fails its content hash or cannot be parsed, so it is not what was published."""

    code = "corrupt_version"


class NameTakenError(ConflictError):
    """A current or revoked token already has that name."""

    code = "name_taken"
