"""Many markets at a glance: the rows that `fleet` in templates/fleet.html draws, for a run or for the console."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policy_store.evidence import Estimate, Recommendation
from policy_store.policy import Policy
from policy_store.words import money_in_words


class Gain(NamedTuple):
    """The held-out gain a booking, in money and in words."""

    estimate: str
    interval: str


@dataclass(frozen=True)
class FleetRow:
    market: str
    link: str | None
    """Where the market's page is, if it has one."""
    offers: int | None = None
    rules: int | None = None
    uplift: Estimate | None = None
    gain: Gain | None = None
    """Shown where there is no uplift."""
    recommendation: Recommendation | None = None
    warnings: Sequence[str] = ()
    status: str = "No evidence"
    """Shown where there is no recommendation."""
    detail: str | None = None
    """A line under the name, such as the product, or why there is no policy."""
    live: str | None = None
    """What is live, in words."""
    default_share: float | None = None
    """The share of quotes that no rule answered."""


@dataclass(frozen=True)
class UpliftScale:
    """One scale for every row's interval, so that they compare by eye. It always holds zero."""

    low: float
    high: float

    def percent(self, uplift: float) -> float:
        """How far along the scale an uplift lies. One beyond it stops at the end."""
        return round(100 * min(max((uplift - self.low) / (self.high - self.low), 0), 1), 1)


def money_gain(policy: Policy) -> Gain | None:
    performance = policy.evidence.performance if policy.evidence else None
    if performance is None or (gain := performance.gain) is None:
        return None
    estimate, low, high = (money_in_words(each, policy.currency) for each in (gain.estimate, gain.low, gain.high))
    return Gain(estimate, f"{low} to {high}")


def uplift_scale(rows: Sequence[FleetRow]) -> UpliftScale:
    ends = [end for row in rows if row.uplift for end in (row.uplift.low, row.uplift.high)]
    # One wild interval must not shrink all the others to dots.
    return UpliftScale(max(min([-0.01, *ends]), -1.0), min(max([0.01, *ends]), 1.0))
