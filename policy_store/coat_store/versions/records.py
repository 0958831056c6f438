"""The request and response documents of the admin operations: the same in Python, over HTTP and under `--json`."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field

from coat_store.document import Document
from coat_store.policy.features import Name
from coat_store.policy.policy import Policy

Role = Literal["metrics", "quote", "publisher", "admin"]

MAX_NUMBER = 2**31 - 1
"""The most that an SQL integer holds."""
MAX_AUDIT_PAGE = 1000
MAX_BATCH = 10_000
"""The most changes in one HTTP request."""

Action = Literal[
    "publish",
    "promote",
    "rollback",
    "retire",
    "start_shadow",
    "stop_shadow",
    "start_experiment",
    "change_experiment",
    "stop_experiment",
    "close_arm",
    "create_token",
    "revoke_token",
]
VersionNumber = Annotated[int, Field(ge=1, le=MAX_NUMBER)]
AuditReason = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]
TokenName = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9._@-]{0,63}$")]


def _in_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("give a time within the years 1 to 9999 in UTC") from None


UtcDatetime = Annotated[AwareDatetime, AfterValidator(_in_utc)]


class Moment(Document):
    """A point in time."""

    at: UtcDatetime = Field(description="With its zone: 2026-03-01T09:00Z.")


class MarketChoice(Document):
    """Selects a market."""

    market: Name
    product: Name | None = Field(default=None, description="Needed only where the market has several.")


class VersionChoice(MarketChoice):
    """Selects one version of a market's policy."""

    version: VersionNumber | None = Field(default=None, description="By default the live one, or else the newest.")


class MarketVersion(MarketChoice):
    """One numbered version of a market's policy."""

    version: VersionNumber


class DiffChoice(MarketChoice):
    """Selects two versions of a market's policy to compare."""

    before: VersionNumber | None = Field(default=None, description="By default the live version.")
    after: VersionNumber | None = Field(default=None, description="By default the newest.")


class MarketChange(MarketChoice):
    """A request to change a market, with an optional precondition and a reason for the audit."""

    expect_live: int | None = Field(
        default=None, ge=0, description="Refuse unless this version is live now; 0 stands for none."
    )
    reason: AuditReason | None = None


class Promotion(MarketChange):
    """A request to make a version live."""

    version: VersionNumber | None = Field(default=None, description="By default the newest.")
    force: bool = Field(default=False, description="Promote against the recommendation. Needs a reason.")


class Rollback(MarketChange):
    """A request to restore the version that was live before."""

    or_retire: bool = Field(default=False, description="If nothing was live before, go back to that.")


class Withdrawal(MarketVersion):
    """A request to end a version's arm in an experiment, if it has one."""

    reason: AuditReason | None = None


class Promotions(Document):
    """Promotions to apply in one transaction."""

    promotions: tuple[Promotion, ...] = Field(max_length=MAX_BATCH)


class Rollbacks(Document):
    """Rollbacks to apply in one transaction."""

    rollbacks: tuple[Rollback, ...] = Field(max_length=MAX_BATCH)
    challengers: tuple[Withdrawal, ...] = Field(
        default=(), max_length=MAX_BATCH, exclude_if=lambda each: not each, description="To withdraw with them."
    )


class ShadowStart(MarketChange):
    """A request to run a version in shadow."""

    version: VersionNumber | None = Field(default=None, description="By default the newest.")


class Publication(Document):
    """The version under which a policy was stored."""

    product: str
    market: str
    version: int
    new: bool = Field(description="False if the same content was already stored.")
    live: bool
    superseded: bool = Field(
        default=False,
        exclude_if=lambda superseded: not superseded,
        description="Whether the table that it beat has been replaced, or the market has moved on since it was stored.",
    )
    lost: bool = Field(
        default=False,
        exclude_if=lambda lost: not lost,
        description="Whether the running experiment shows that it earns less than the live version.",
    )


class Move(Document):
    """A move of a market's live or shadow pointer. The two versions are equal if there was nothing to do."""

    product: str
    market: str
    version: int | None
    previous_version: int | None
    beside: tuple["Move", ...] = Field(
        default=(), exclude_if=lambda each: not each, description="Of the other products that moved with it."
    )


class Moves(Document):
    """The moves of one batch, in the order of its requests."""

    moves: list[Move]
    withdrawn: tuple[Withdrawal, ...] = Field(
        default=(), exclude_if=lambda each: not each, description="The challengers that a rollback ended."
    )


class StoredPolicy(Document):
    """A stored version, with its document."""

    version: int
    live: bool
    policy: Policy


class TokenChoice(Document):
    """Selects a token by its name."""

    name: TokenName


class TokenRequest(TokenChoice):
    """A request to create a token."""

    role: Role


class Token(Document):
    """A stored token, without its secret."""

    name: str
    role: Role
    created_at: datetime
    created_by: str
    revoked_at: datetime | None


class NewToken(Token):
    """A token that was just created, with its secret."""

    secret: str = Field(repr=False, description="Given this once, and stored nowhere.")


class Tokens(Document):
    """The stored tokens, revoked ones included."""

    tokens: tuple[Token, ...]


class AuditQuery(Document):
    """Selects a page of the audit."""

    model_config = ConfigDict(extra="ignore")

    before: int | None = Field(default=None, ge=1, le=MAX_NUMBER)
    limit: int = Field(default=100, ge=1, le=MAX_AUDIT_PAGE)


class AuditEntry(Document):
    """One recorded change, to a market or to a token."""

    id: int
    at: datetime
    actor: str
    action: Action
    product: str | None
    market: str | None
    token: str | None
    version: int | None
    previous_version: int | None
    forced: bool
    reason: str | None
    details: str | None = Field(
        default=None, description="What an experiment was set to, or the result that justified the change."
    )


class AuditPage(Document):
    """One page of the audit."""

    entries: tuple[AuditEntry, ...] = Field(description="Newest first.")
    next_before: int | None = Field(description="Pass as `before` for the next page; null on the last.")
