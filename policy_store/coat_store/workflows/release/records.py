"""The request that releases a run's versions, its preview, and their answers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from coat_store.document import Document
from coat_store.experiments.requests import LossLimit, Share
from coat_store.policy.features import Name
from coat_store.policy.policy import Policy
from coat_store.text.money import Amount
from coat_store.versions.records import MAX_BATCH, AuditReason, MarketVersion
from coat_store.workflows.promotion import PromotionOutcome, RunFacts

ChallengeOutcome = Literal[
    "started",
    "kept",
    "closed",
    "same_prices",
    "beaten",
    "leakage",
    "no_live_table",
    "other_currency",
    "no_room",
    "superseded",
    "withdrawn",
    "other_products",
]
"""The version became the challenger; or one with its prices is running, or was closed; or why it cannot be one."""


class ReleaseTerms(Document):
    """What a release may promote, and how it treats its markets' experiments."""

    challenge: Share | None = Field(
        default=None,
        description="Of the units, for each version that is not promoted. 0 starts no challenger. "
        "Without it, no winner is promoted and no challenger changes.",
    )
    max_loss: LossLimit | None = Field(
        default=None,
        description="The loss limit of the markets' experiments. By default it stays as it is, "
        "but a new challenger is always guarded.",
    )
    taper: bool = Field(default=False, description="Lower the scaled arms' share in markets that have settled.")
    force: bool = Field(default=False, description="Promote every version, whatever is against it. Needs a reason.")
    reason: AuditReason | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.challenge is None and (self.taper or self.max_loss):
            raise ValueError("taper and max_loss apply only with challenge; add it")
        if self.force and (self.challenge is not None or not (self.reason or "").strip()):
            raise ValueError(
                "force needs a reason, and leaves no version to challenge; add one, or leave challenge out"
            )
        return self


class ReleaseRequest(ReleaseTerms, RunFacts):
    """A request to promote or try each of some published versions, in one transaction."""

    versions: tuple[MarketVersion, ...] = Field(max_length=MAX_BATCH)


class PreviewRequest(RunFacts):
    """A request for what a release would do with one policy of a run."""

    policy: Policy
    promoted: tuple[Name, ...] = Field(
        default=(), max_length=MAX_BATCH, description="For a catch-all: the markets that the release would promote."
    )


class Preview(Document):
    """The answer to a `PreviewRequest`."""

    promotion: PromotionOutcome = Field(description="In a release without `challenge`.")
    winner: int | None = Field(description="The challenger that a release with `challenge` would promote instead.")
    answers_for: tuple[str, ...] = Field(description="Of a catch-all: the known markets that would have no table.")


class Winner(Document):
    """A challenger that was promoted because it beat the live table."""

    version: int
    result: str = Field(description="In words, as the audit cites it.")


class Exploration(Document):
    """The scaled arms' share of the units after a release, and why it changed."""

    share: float
    why: str


class MarketRelease(Document):
    """What a release did in one market."""

    product: str
    market: str
    promotion: PromotionOutcome
    live_version: int | None
    winner: Winner | None
    challenge: ChallengeOutcome | None = Field(
        description="Null if the version is live or unjudged, or none was asked for."
    )
    challenger: int | None = Field(description="The version in the market's version arm afterwards.")
    exploration: Exploration | None = Field(description="Null unless the release changed the market's taper.")
    max_loss: float | None = Field(description="That of the market's experiment afterwards. 1 if the guard is off.")


class QuotedTable(Document):
    """A version that prices a market, and the range of its markups, which is null if the version is damaged."""

    market: str = Field(description='The market itself, or "*" for the catch-all.')
    version: int
    currency: str | None = None
    lowest: Amount | None = None
    highest: Amount | None = None


class Repricing(Document):
    """A market whose prices a release changed, for all its units or for a challenger's."""

    product: str
    market: str = Field(description='"*" stands for every market that the store and the run do not know.')
    before: QuotedTable | None = Field(description="Null if the market got no quote.")
    after: QuotedTable | None
    challenger_before: QuotedTable | None
    challenger_after: QuotedTable | None


class MarketReleases(Document):
    """The answer to a `ReleaseRequest`, in the order of its versions."""

    markets: tuple[MarketRelease, ...]
    price_changes: tuple[Repricing, ...]
