"""What is asked of the store and what it answers: the same documents in Python, over HTTP and under `--json`."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from policy_store.document import Document
from policy_store.evidence import Recommendation
from policy_store.features import Name
from policy_store.policy import Policy

MAX_NUMBER = 2**31 - 1
"""The most that an SQL integer holds."""

Action = Literal["publish", "promote", "rollback"]
VersionNumber = Annotated[int, Field(ge=1, le=MAX_NUMBER)]
Explanation = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]


class MarketChoice(Document):
    market: Name
    product: Name | None = Field(default=None, description="Needed only where the market has several.")


class VersionChoice(MarketChoice):
    version: VersionNumber | None = Field(default=None, description="By default the live one, or else the newest.")


class Promotion(MarketChoice):
    version: VersionNumber | None = Field(default=None, description="By default the newest.")
    expect_live: int | None = Field(
        default=None, ge=0, description="Refuse unless this version is live now; 0 stands for none."
    )
    force: bool = Field(default=False, description="Promote against the recommendation. Needs a reason.")
    reason: Explanation | None = None


class Rollback(MarketChoice):
    reason: Explanation | None = None


class Publication(Document):
    product: str
    market: str
    version: int
    new: bool = Field(description="False if the same content was already stored.")
    live: bool


class Move(Document):
    """A move of a market's live pointer. The two versions are equal if there was nothing to do."""

    product: str
    market: str
    version: int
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
    versions: tuple[VersionSummary, ...]


class Catalogue(Document):
    markets: tuple[MarketVersions, ...]


class StoredPolicy(Document):
    version: int
    live: bool
    policy: Policy


class AuditEntry(Document):
    id: int
    at: datetime
    actor: str
    action: Action
    product: str
    market: str
    version: int
    previous_version: int | None
    forced: bool
    reason: str | None


class AuditPage(Document):
    entries: tuple[AuditEntry, ...] = Field(description="Newest first.")
    next_before: int | None = Field(description="Pass as `before` for the next page; null on the last.")
