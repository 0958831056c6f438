"""The documents of experiments' results: the same in Python, over HTTP and under `--json`."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from pydantic import Field

from coat_store.document import Document
from coat_store.experiments.design import ExperimentSettings
from coat_store.policy.evidence import Measure
from coat_store.policy.features import Name
from coat_store.stats.confidence_sequences import Verdict

_DOUBTS = {
    "compared_arms": "Many shoppers saw several arms and could choose between them, so a cheaper arm takes sales from "
    "a dearer one and no verdict can be trusted. Use a unit that holds all the flights that one shopper compares, such "
    "as the departure date or the booking. Then stop and start again.",
    "reused_quotes": "Many quotes were reported for several shoppers, and a quote can be sold only once, so sales are "
    "hidden and no verdict can be trusted. Ask for a new quote for each shopper. Then stop and start again.",
    "unequal_amounts": "An arm earns more at the quoted markups, but not at the amounts that its sales report. If the "
    "engine changes prices, as by a cap, report the markup with refusals too.",
}


class ResultsQuery(Document):
    """Selects markets."""

    market: Name | None = Field(default=None, description="By default all. One market also gets its arms' history.")
    product: Name | None = Field(default=None, description="By default all.")


class UpliftInterval(Document):
    """The gain per offer over the live arm: 0.07 for 7%. The interval holds however often one looks.

    It is at the prices that were offered, and no offer counts for more than nine items. Where an offer's page has
    other products, it is the gain of their total.
    """

    estimate: float
    low: float
    high: float


class DayUplift(UpliftInterval):
    """The uplift from the start of the experiment, as it was seen on one UTC day."""

    day: date


class ArmFinding(Document):
    """What a comparison with the live arm shows."""

    measure: Measure = Field(description="That of the uplift and the verdict: margin, once the offers have a cost.")
    uplift: UpliftInterval | None = Field(
        description="Null until both have offers and the live arm has revenue, or a margin that is clearly above zero."
    )
    verdict: Verdict
    too_few_units: bool = Field(description="If so, the verdict is undecided.")
    uneven_outcomes: bool = Field(
        description="Whether one side lacks enough outcomes to explain the difference. If so, the verdict is undecided."
    )
    compared_arms: bool = Field(
        default=False,
        description="Whether so many shoppers were quoted in several arms, and could choose between them, that it may "
        "explain the difference. If so, the verdict is undecided.",
    )
    reused_quotes: bool = Field(
        default=False,
        description="Whether so many quotes were reported for several buyers that the sales which this hides may "
        "explain the difference. If so, the verdict is undecided.",
    )
    unequal_amounts: bool = Field(
        default=False,
        description="Whether the arm's sales are reported further below their quotes than the live arm's, by enough "
        "to explain its gain. If so, the verdict is undecided.",
    )


class LiveArmResult(Document):
    """What an arm's units earned. An offer with no outcome yet earned nothing, and a rate is null without offers."""

    arm: str
    share: float = Field(description="In the latest period. An arm that was closed or removed has none.")
    scale: float | None = Field(description="Of a scaled arm: 0.1 for +10%.")
    units: int = Field(description="The distinct units with an offer.")
    offers: int
    sales: int
    revenue: Decimal
    revenue_per_offer: float | None
    margin: Decimal | None = Field(description="Revenue less cost, over the offers that had a cost. Null if none had.")
    margin_per_offer: float | None
    without_cost: int = Field(description="Offers whose quote lacked its cost, and was given the policy's usual one.")
    conversion: float | None
    mean_markup: float | None = Field(description="Over the offers.")


class ArmResult(ArmFinding, LiveArmResult):
    """What another arm earned, and its comparison with the live one over the periods in which it had a share."""

    closed: bool
    against_current: ArmFinding | None = Field(
        description="The comparison since the live version last changed. Null if it has not, or the arm ended before."
    )
    own: ArmFinding | None = Field(
        default=None, description="The comparison by this product's revenue alone. Null if its pages had no other."
    )
    history: tuple[DayUplift, ...] = Field(description="Oldest first, to the present. Only if a market was asked for.")


class MarketResults(Document):
    """A market's latest experiment."""

    product: str
    market: str
    status: Literal["running", "stopped"]
    started_at: datetime
    stopped_at: datetime | None
    live_version: int = Field(description="In the latest period.")
    settings: ExperimentSettings
    currency: str
    without_unit: int = Field(description="Quotes with no unit. They got the live table, and are in no arm.")
    sample_ratio_mismatch: bool = Field(description="Whether the units contradict the shares. If so, no arm is judged.")
    other_products: tuple[str, ...] = Field(default=(), description="Those that are live in the market too.")
    with_others: float | None = Field(
        default=None, description="The share of the arms' offers whose page is known to have had another product."
    )
    arms: tuple[ArmResult | LiveArmResult, ...] = Field(description="The live one first.")

    def doubts(self) -> list[str]:
        """The cause and the cure of each lasting fault that keeps some arm from a verdict."""
        arms = [arm for arm in self.arms if isinstance(arm, ArmResult)]
        findings = [*arms, *(arm.against_current for arm in arms if arm.against_current)]
        return [words for flag, words in _DOUBTS.items() if any(getattr(finding, flag) for finding in findings)]


class PooledResult(ArmFinding):
    """One product's like arms in several markets together: those of one scale, or all the version arms."""

    product: str
    arm: str = Field(examples=["versions", "+10%"])
    scale: float | None
    markets: int
    units: int
    offers: int
    sales: int
    revenue: dict[str, Decimal] = Field(description="By currency.")
    revenue_per_offer: dict[str, float] = Field(description="By currency.")
    margin: dict[str, Decimal] = Field(description="By currency, of the markets that have a cost.")


class ExperimentResults(Document):
    """The results of the chosen markets' latest experiments."""

    counted_until: datetime = Field(description="Later quotes may not be in the figures yet.")
    markets: tuple[MarketResults, ...] = Field(description="Those that have had an experiment.")
    fleet: tuple[PooledResult, ...] = Field(description="Each product's together, but for any with a mismatch.")
