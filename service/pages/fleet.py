"""Many markets at a glance: the rows that `fleet` in templates/fleet.html draws, for a run or for the console."""

from collections.abc import Sequence
from dataclasses import dataclass

from policy_store.evidence import Estimate, Recommendation


@dataclass(frozen=True)
class FleetRow:
    market: str
    link: str | None
    """Where the market's page is, if it has one."""
    offers: int | None = None
    rules: int | None = None
    uplift: Estimate | None = None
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


def uplift_scale(rows: Sequence[FleetRow]) -> UpliftScale:
    ends = [end for row in rows if row.uplift for end in (row.uplift.low, row.uplift.high)]
    # One wild interval must not shrink all the others to dots.
    return UpliftScale(max(min([-0.01, *ends]), -1.0), min(max([0.01, *ends]), 1.0))
