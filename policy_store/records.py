"""What is asked of the store and what it answers: the same documents in Python, over HTTP and under `--json`."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, Field

from policy_store.document import Document
from policy_store.evidence import Recommendation
from policy_store.features import Name
from policy_store.policy import Policy
from policy_store.tokens import Role

MAX_NUMBER = 2**31 - 1
"""The most that an SQL integer holds."""
MAX_AUDIT_PAGE = 1000

Action = Literal[
    "publish", "promote", "rollback", "retire", "start_shadow", "stop_shadow", "create_token", "revoke_token"
]
VersionNumber = Annotated[int, Field(ge=1, le=MAX_NUMBER)]
Explanation = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]
TokenName = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9._@-]{0,63}$")]


def _in_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("give a time within the years 1 to 9999 in UTC") from None


class Moment(Document):
    at: Annotated[AwareDatetime, AfterValidator(_in_utc)] = Field(description="With its zone: 2026-03-01T09:00Z.")


class MarketChoice(Document):
    market: Name
    product: Name | None = Field(default=None, description="Needed only where the market has several.")


class VersionChoice(MarketChoice):
    version: VersionNumber | None = Field(default=None, description="By default the live one, or else the newest.")


class DiffChoice(MarketChoice):
    before: VersionNumber | None = Field(default=None, description="By default the live version.")
    after: VersionNumber | None = Field(default=None, description="By default the newest.")


class MarketChange(MarketChoice):
    expect_live: int | None = Field(
        default=None, ge=0, description="Refuse unless this version is live now; 0 stands for none."
    )
    reason: Explanation | None = None


class Promotion(MarketChange):
    version: VersionNumber | None = Field(default=None, description="By default the newest.")
    force: bool = Field(default=False, description="Promote against the recommendation. Needs a reason.")


class Rollback(MarketChange):
    or_retire: bool = Field(default=False, description="If nothing was live before, go back to that.")


class ShadowStart(MarketChange):
    version: VersionNumber | None = Field(default=None, description="By default the newest.")


class Publication(Document):
    product: str
    market: str
    version: int
    new: bool = Field(description="False if the same content was already stored.")
    live: bool


class Move(Document):
    """A move of a market's live or shadow pointer. The two versions are equal if there was nothing to do."""

    product: str
    market: str
    version: int | None
    previous_version: int | None


class Moves(Document):
    moves: list[Move]


class VersionSummary(Document):
    version: int
    content_hash: str
    rules: int
    recommendation: Recommendation | None
    published_at: datetime
    published_by: str


class MarketVersions(Document):
    product: str
    market: str
    live_version: int | None
    shadow_version: int | None
    versions: tuple[VersionSummary, ...]


class Catalogue(Document):
    markets: tuple[MarketVersions, ...]


class StoredPolicy(Document):
    version: int
    live: bool
    policy: Policy


class LiveVersion(Document):
    product: str
    market: str
    version: int
    since: datetime
    actor: str


class LiveVersions(Document):
    at: datetime
    markets: tuple[LiveVersion, ...]


class TokenChoice(Document):
    name: TokenName


class TokenRequest(TokenChoice):
    role: Role


class Token(Document):
    name: str
    role: Role
    created_at: datetime
    created_by: str
    revoked_at: datetime | None


class NewToken(Token):
    secret: str = Field(repr=False, description="Given this once, and stored nowhere.")


class Tokens(Document):
    tokens: tuple[Token, ...]


class AuditEntry(Document):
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


class AuditPage(Document):
    entries: tuple[AuditEntry, ...] = Field(description="Newest first.")
    next_before: int | None = Field(description="Pass as `before` for the next page; null on the last.")
