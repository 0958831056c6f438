"""The request for a plan, and its answer."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from coat_store.document import Document
from coat_store.experiments.requests import ExperimentStart, PositiveFraction, SkippedMarket

DEFAULT_LIFT = 0.07

OfferCount = Annotated[float, Field(ge=1, le=1e9)]


class PlanRequest(ExperimentStart):
    """An `ExperimentStart` that is only costed and timed, and what to assume."""

    lift: PositiveFraction = Field(default=DEFAULT_LIFT, ge=0.001, description="The gain to detect: 0.07 for 7%.")
    offers_per_week: OfferCount | None = Field(default=None, description="In place of the market's logged traffic.")
    offers_per_unit: OfferCount | None = Field(
        default=None, description="In place of an earlier experiment's noise: 1 if each booking is its own unit."
    )


class Cost(Document):
    """Revenue given up, beside pricing every unit by the live table. A gain is negative."""

    share: float = Field(description="Of the market's revenue.")
    per_week: Decimal | None = Field(description="Null if the market's traffic is unknown.")


class ArmPlan(Document):
    """One open arm other than the live one."""

    arm: str
    share: float
    expected_uplift: float | None = Field(description="By the demand curves. Null where a table has none.")
    offers_needed: int = Field(description="In the whole market, to call the arm better 4 times in 5 at that lift.")
    days_needed: int | None = Field(description="Null if the market's traffic is unknown.")


class MarketExperimentPlan(Document):
    """One market's plan, and what it rests on."""

    product: str
    market: str
    currency: str
    offers_per_week: float | None
    conversion: float
    conversion_from: Literal["log", "training", "assumption"]
    assumed_offers_per_unit: float | None = Field(description="Null if the noise is that of an earlier experiment.")
    expected_cost: Cost | None = Field(description="Null unless every arm has an expected uplift.")
    worst_cost: Cost = Field(description="If no cut in price sold more, and every other arm sold nothing.")
    arms: tuple[ArmPlan, ...]
    max_loss: float = Field(description="The proven loss at which an arm would be closed. 1 if the guard is off.")


class ExperimentPlans(Document):
    """The answer to a `PlanRequest`."""

    lift: float
    markets: tuple[MarketExperimentPlan, ...]
    skipped: tuple[SkippedMarket, ...]
