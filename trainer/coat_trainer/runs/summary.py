"""The schema of `summary.json`, which reports the outcome of each market in a run."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from coat_store.document import Document
from coat_store.policy.descriptions import conditions_in_words
from coat_store.policy.evidence import (
    ConstraintEvidence,
    Estimate,
    LiveComparison,
    Measure,
    NetworkTest,
    Objection,
    PageEvidence,
    Performance,
    PooledEvidence,
    Recommendation,
    RuleEvidence,
)
from coat_store.policy.policy import Policy
from coat_store.text.money import Amount

Status = Literal["trained", "imported", "skipped", "infeasible", "failed"]


class RuleSummary(Document):
    """One rule of a market's table, in readable form."""

    when: str
    """The conditions, in words."""
    markup: Amount
    evidence: RuleEvidence | None
    """The rule's evidence without its demand curve, which only the policy holds."""


class HeldOutTotals(Document):
    """One market's part in its network's test: sums over its held-out offers, each times its sample weight."""

    market: str
    weight: float
    gain: float
    """Of the doubly robust scores: over the live table if there is one to beat, and else over the logged prices."""
    baseline: float
    expected_gain: float
    """The final table's, by the demand model."""
    expected_baseline: float = 0.0
    """What the prices that it would replace earn, by the demand model."""
    driver_loss: float
    """How far `gain` would fall under the stated bias from a hidden driver. It is 0 for randomised offers."""
    gain_squares: float
    """The sum over groups of the squared gain. The next two are of gain x baseline and of baseline squared, with the
    baseline centred. Together they give the cluster-robust variance."""
    products: float
    baseline_squares: float
    unseen_variance: float
    """This and the next two are as in `evaluation.doubly_robust.Scores`."""
    bias_error: float
    bias_bound: float
    parts: dict[str, float] = Field({}, exclude_if=lambda parts: not parts)
    """Each product's part of `gain`, where that is the total of a page."""


class MarketSummary(Document):
    """The status of one product in one market, with its policy's evidence and rules if it has a policy."""

    market: str
    product: str | None = None
    """None only in runs of earlier releases."""
    status: Status
    rows: int
    rules: int | None = None
    measure: Measure = "revenue"
    """That of `objective`, `bound` and `uplift`."""
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    timed_out: bool = False
    constraints: tuple[ConstraintEvidence, ...] = ()
    uplift: Estimate | None = None
    performance: Performance | None = None
    live: LiveComparison | None = None
    table: tuple[RuleSummary, ...] = ()
    recommendation: Recommendation | None = None
    objections: tuple[Objection, ...] = ()
    network: NetworkTest | None = None
    page: PageEvidence | None = Field(None, exclude_if=lambda page: page is None)
    pooled: PooledEvidence | None = None
    """Only in runs of earlier releases."""
    held_out: tuple[HeldOutTotals, ...] = ()
    """For each market that the table would reprice."""
    looks: int = 1
    """How many weekly trainings may have tried to beat the live table."""
    warnings: tuple[str, ...] = ()
    seconds: float
    reason: str | None = None
    """Why the market has no trained policy."""
    left_to_catch_all: bool = False
    """Whether it was skipped, and the run's `*` prices it."""
    fingerprint: str | None = None
    """A hash of every input to the policy. Resuming trains the market again only if it differs."""
    resumed: bool = False
    """Whether the policy was reused from an earlier run. If so, `seconds` is the time that it took then."""


class MoneyGain(Document):
    """A fleet's gain in the markets of one currency."""

    currency: str
    per: Literal["week", "1000_bookings"]
    """A week at the log's mean traffic, if the log has a week of dates."""
    gain: Estimate
    parts: dict[str, float] = Field({}, exclude_if=lambda parts: not parts)
    """Each product's part of the estimate, if there are several."""


class FleetSummary(Document):
    """All products' gain from following a run's recommendations. A market that keeps its prices adds nothing."""

    measure: Measure = "revenue"
    """Margin if any market has a cost. The margin of a market without one is its revenue."""
    uplift: Estimate | None
    """As a share of what all the markets earn. None only if their margin is too near zero, or below it."""
    money: tuple[MoneyGain, ...]


class NetworkLimit(ConstraintEvidence):
    """A limit over a network. `value` is that once the recommendations are followed. The price is per booking."""

    currency: str
    product: str | None = Field(None, exclude_if=lambda product: product is None)
    """Given if the run has several."""
    if_forced: float
    """Its value if every table of the run is promoted."""


class Summary(Document):
    """The outcome of every market in a run."""

    format: Literal[1] = 1
    fleet: FleetSummary | None = None
    """None in a run that was imported, or written by 0.1.0."""
    limits: tuple[NetworkLimit, ...] = Field((), exclude_if=lambda limits: not limits)
    markets: tuple[MarketSummary, ...]
    warnings: tuple[str, ...] = ()
    """Warnings about the run as a whole."""
    imported_at: datetime | None = Field(default=None, exclude_if=lambda time: time is None)
    """By which publishing tells a table that is asked for again from a job that is retried."""


def summarise(policy: Policy, **facts: object) -> MarketSummary:
    """Build a market's summary from its policy, plus the fields `facts` that a policy lacks, such as `status`."""
    evidence = dict(policy.evidence or {})
    shared = {name: value for name, value in evidence.items() if name in MarketSummary.model_fields}
    table = [
        RuleSummary(
            when=conditions_in_words(policy.features, rule.when),
            markup=rule.markup,
            evidence=rule.evidence and rule.evidence.model_copy(update={"curve": None}),
        )
        for rule in policy.rules
    ]
    return MarketSummary.model_validate(
        shared | {"market": policy.market, "product": policy.product, "rules": len(table), "table": table} | facts
    )
