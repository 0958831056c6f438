"""The requests that start, change and stop experiments, and their answers."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from coat_store.document import Document
from coat_store.experiments.design import DEFAULT_MAX_LOSS, NO_LOSS_LIMIT, Arm, ExperimentSettings
from coat_store.policy.features import Name
from coat_store.text.money import Amount
from coat_store.versions.records import AuditReason, VersionNumber

DEFAULT_SHARE = 0.2
DEFAULT_VARY_SHARE = 0.4
"""With both defaults, the live table keeps the most units, since every arm is compared with it."""


def _below_one(fraction: float) -> float:
    if fraction >= 1:
        raise ValueError("give a fraction below 1, such as 0.2 for 20%")
    return fraction


Share = Annotated[float, Field(ge=0), AfterValidator(_below_one)]
PositiveFraction = Annotated[float, Field(gt=0), AfterValidator(_below_one)]


def _fraction_or_off(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('give a fraction above 0 and below 1, such as 0.2 for 20%, or "off"') from None


LossLimit = Annotated[PositiveFraction | Literal["off"], WrapValidator(_fraction_or_off)]


def next_max_loss(asked: LossLimit | None, before: float) -> float:
    """An experiment's `max_loss` after a request, which may leave it out."""
    return NO_LOSS_LIMIT if asked == "off" else asked or before


class ExperimentScope(Document):
    """Selects the markets whose experiments to change, with a reason for the audit."""

    market: Name | None = None
    all_markets: bool = Field(default=False, description="In place of `market`: every live market that can take part.")
    product: Name | None = Field(default=None, description="Only this product.")
    reason: AuditReason | None = None

    @model_validator(mode="after")
    def _check_scope(self) -> Self:
        if self.all_markets == (self.market is not None):
            raise ValueError("give either a market or all markets (--all)")
        return self


class ExperimentStart(ExperimentScope):
    """A request to start an experiment, or to change the running one: what it leaves out stays as it is."""

    version: VersionNumber | None = Field(
        default=None, description="The version to try. With only `share`: the one being tried, or else the newest."
    )
    share: Share | None = Field(
        default=None, description=f"Of the units, for that version: {DEFAULT_SHARE} at first. 0 removes its arm."
    )
    vary: PositiveFraction | None = Field(
        default=None, description="The most that a scaled arm moves a live markup, up or down: 0.2 for 20%."
    )
    vary_share: Share | None = Field(
        default=None, description=f"Of the units, for all scaled arms: {DEFAULT_VARY_SHARE} at first. 0 removes them."
    )
    max_loss: LossLimit | None = Field(
        default=None,
        description="Close an arm that is shown to earn over this much less than the live table: "
        f'{DEFAULT_MAX_LOSS} at first. "off" closes none.',
    )
    seed: int | None = Field(
        default=None, description="Makes a new experiment's split of the units repeatable, as a simulation needs."
    )
    dry_run: bool = Field(default=False, description="Give the answer and change nothing.")


class MarketExperiment(Document):
    """One market's experiment, as a request left it."""

    product: str
    market: str
    outcome: Literal["started", "changed", "unchanged"]
    settings: ExperimentSettings
    arms: tuple[Arm, ...]
    currency: str
    markups: dict[str, tuple[Amount, ...]] = Field(description="By open arm: the default markup, then each rule's.")


class SkippedMarket(Document):
    """A live market that cannot take part in a request for all markets."""

    product: str
    market: str
    reason: str


class StartedExperiments(Document):
    """The answer to an `ExperimentStart`."""

    dry_run: bool
    markets: tuple[MarketExperiment, ...]
    skipped: tuple[SkippedMarket, ...]


class StoppedExperiment(Document):
    """An experiment that a request stopped."""

    product: str
    market: str
    experiment: int


class StoppedExperiments(Document):
    """The experiments that a request stopped: none, if none was running."""

    markets: tuple[StoppedExperiment, ...]
