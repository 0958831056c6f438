"""What a trained policy says for itself: where it came from, and what the log suggests it will earn."""

from typing import Literal, Self

from pydantic import Field, JsonValue, NonNegativeInt, PositiveInt, model_validator

from policy_store.document import Document
from policy_store.money import Amount

Recommendation = Literal["promote", "keep"]
RewardMethod = Literal["doubly_robust", "outcome_only"]


class Provenance(Document):
    """Holds no time or path, so the same data and config give the same document."""

    software: str
    data_hash: str | None = None
    config: dict[str, JsonValue] = {}


class Estimate(Document):
    """A figure with its 95% interval."""

    estimate: float
    low: float
    high: float


class DemandCurve(Document):
    """How one rule's bookings respond to price. The log is grouped round the grid's markups, so it stays small."""

    conversion: tuple[float, ...]
    """The model's, at each markup of `Estimation.grid`."""
    markups: tuple[float, ...] = Field(min_length=1)
    """The mean markup of each group of logged offers."""
    offers: tuple[PositiveInt, ...]
    sales: tuple[NonNegativeInt, ...]

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if not len(self.markups) == len(self.offers) == len(self.sales):
            raise ValueError("give offers and sales for each of the markups")
        return self


class RuleEvidence(Document):
    """The logged bookings that one rule covers. The averages are None where there are none."""

    bookings: int
    logged_markup: float | None
    logged_conversion: float | None
    expected_conversion: float | None
    pay_more: int | None = None
    """How many of the bookings were offered less than the rule's markup."""
    pay_less: int | None = None
    curve: DemandCurve | None = None


class ConstraintEvidence(Document):
    """How the finished table stands against one constraint: `low <= value <= high`, where there is such an end."""

    name: str
    value: float
    low: float | None = None
    high: float | None = None
    binds: bool
    shadow_price: float | None = None
    """For a limit, about how much the objective rises for each unit by which the limit is loosened."""


class Performance(Document):
    """A policy's estimated results on offers that it never saw. An estimate is None where the log cannot tell."""

    uplift: Estimate | None
    """The relative gain in revenue per booking over the logged prices."""
    over_flat: Estimate | None
    """The same over the best single markup."""
    gain: Estimate | None
    """The gain over the logged prices in money per booking, which has a meaning even where those earn nothing."""
    conversion: Estimate | None
    sale_yield: Estimate | None
    """Revenue per sale."""
    logged_conversion: float
    logged_yield: float
    unsupported: float
    """The share of bookings whose new markup lies beyond those offered to their like."""


class Estimation(Document):
    """How the rewards were made."""

    model: str
    method: RewardMethod
    propensity: Literal["fitted", "logged"]
    propensity_smoothing: float
    grid: tuple[Amount, ...]
    outcome_only: tuple[Amount, ...]
    """The markups that had no support anywhere, and so no correction."""
    borrowed_from: tuple[str, ...]


class Evidence(Document):
    rows: int
    objective: float
    bound: float
    gap: float = 0.0
    """The most by which another table could beat this one, as a share of the objective."""
    timed_out: bool = False
    constraints: tuple[ConstraintEvidence, ...] = ()
    uplift: Estimate | None
    performance: Performance | None = None
    estimation: Estimation | None = None
    recommendation: Recommendation
    warnings: tuple[str, ...] = ()
