"""`summary.json`: how each market of a run came out."""

from typing import Literal

from policy_store.document import Document
from policy_store.evidence import ConstraintEvidence, Estimate, Performance, Recommendation, RuleEvidence
from policy_store.money import Amount
from policy_store.policy import Policy
from policy_store.words import conditions_in_words

Status = Literal["trained", "imported", "skipped", "infeasible", "failed"]


class RuleSummary(Document):
    when: str
    """The conditions, in words."""
    markup: Amount
    evidence: RuleEvidence | None
    """Without its curve, which only the policy holds."""


class MarketSummary(Document):
    market: str
    status: Status
    rows: int
    rules: int | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    timed_out: bool = False
    constraints: tuple[ConstraintEvidence, ...] = ()
    uplift: Estimate | None = None
    performance: Performance | None = None
    table: tuple[RuleSummary, ...] = ()
    recommendation: Recommendation | None = None
    warnings: tuple[str, ...] = ()
    seconds: float
    reason: str | None = None
    """Why the market has no policy."""
    fingerprint: str | None = None
    """A hash of all that decided the policy. Resuming trains the market again only if it differs."""
    resumed: bool = False
    """The policy was kept from before, and `seconds` is what it took then."""


class Summary(Document):
    format: Literal[1] = 1
    markets: tuple[MarketSummary, ...]
    warnings: tuple[str, ...] = ()
    """Those that belong to no one market."""


def summarise(policy: Policy, **facts: object) -> MarketSummary:
    """What the policy says of itself, with the `facts` that it does not hold, such as its status."""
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
    return MarketSummary.model_validate(shared | {"market": policy.market, "rules": len(table), "table": table} | facts)
