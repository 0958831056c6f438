"""The ways in which what is stored can refuse a well-formed request, each with a code that programs may rely on."""

from policy_store.errors import ConflictError


class LiveChangedError(ConflictError):
    code = "live_changed"


class NotRecommendedError(ConflictError):
    code = "not_recommended"


class NoEarlierVersionError(ConflictError):
    code = "no_earlier_version"


class CannotShadowError(ConflictError):
    code = "cannot_shadow"


class CorruptVersionError(ConflictError):
    code = "corrupt_version"


class NameTakenError(ConflictError):
    code = "name_taken"


REFUSALS = (
    LiveChangedError,
    NotRecommendedError,
    NoEarlierVersionError,
    CannotShadowError,
    CorruptVersionError,
    NameTakenError,
)
