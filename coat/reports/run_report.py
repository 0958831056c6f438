"""A run's HTML report: an overview of all markets and a page for each policy, in one self-contained file."""

from typing import NamedTuple

from coat.reports.summary import fleet_headline, limits_in_words, recommendations_in_words
from coat_service.pages.charts import Axis
from coat_service.pages.market import market_view
from coat_service.pages.rendering import render
from coat_service.wording.evidence import deciding_gain
from coat_store.policy.evidence import Estimate
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.runs.folder import Run
from coat_trainer.runs.summary import MarketSummary

# The order of the overview: the markets that need attention come first.
_ORDER = ("failed", "infeasible", "promote", "keep", "trained", "imported", "skipped")


class _Row(NamedTuple):
    """A market of the overview. One that failed has no policy, and that of prices.default has no summary."""

    name: str
    summary: MarketSummary | None
    policy: Policy | None

    @property
    def uplift(self) -> Estimate | None:
        """The uplift that decides: over the live table, or else over the logged prices."""
        return (self.summary.live or self.summary).uplift if self.summary else None

    @property
    def gain(self) -> Estimate | None:
        """The same in money, which is shown where there is no uplift."""
        return deciding_gain(self.policy.evidence) if self.policy and self.policy.evidence else None

    @property
    def detail(self) -> str | None:
        if self.summary and self.summary.reason and not self.summary.left_to_catch_all:
            return self.summary.reason
        table = self.summary or self.policy
        return "Any market without a policy of its own" if table and table.market == CATCH_ALL_MARKET else None


def run_report(run: Run) -> str:
    """Return the HTML of a run's report."""
    policies = {run.name_of(policy): policy for policy in run.policies}
    ordered = sorted(run.summary.markets, key=lambda market: _ORDER.index(market.recommendation or market.status))
    summaries = {run.name_of(market): market for market in ordered}
    rows = [_Row(market, summaries.get(market), policies.get(market)) for market in summaries | policies]
    ends = [end for row in rows if row.uplift for end in (row.uplift.low, row.uplift.high)]
    measures = {policy.evidence.measure for policy in run.policies if policy.evidence}
    return render(
        "coat.reports",
        "report.html",
        summary=run.summary,
        headline=fleet_headline(run.summary) or [recommendations_in_words(run.summary)],
        limits=limits_in_words(run.summary),
        measure="revenue (with a cost, margin)" if len(measures) > 1 else min(measures, default="revenue"),
        products=sorted({policy.product for policy in run.policies}),
        imported=any(market.status == "imported" for market in ordered),
        rows=rows,
        # From 1% to 100% each side of zero: one wild interval must not shrink all the others to dots.
        axis=Axis(max(min([-0.01, *ends]), -1.0), min(max([0.01, *ends]), 1.0)),
        # Links are numbered, so that no market's name has to be escaped for a URL.
        links={market: f"#market-{number}" for number, market in enumerate(policies, 1)},
        views=zip(policies, map(market_view, run.policies), strict=True),
    )
