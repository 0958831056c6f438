"""A run's HTML report: an overview of all markets and a page for each policy, in one self-contained file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from coat.reports.headline import fleet_headline
from coat_service.pages.fleet import FleetRow, money_gain
from coat_service.pages.market import market_view
from coat_service.pages.rendering import render
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.runs.folder import Run
from coat_trainer.runs.summary import MarketSummary

# The order of the overview: the markets that need attention come first.
_ORDER = ("failed", "infeasible", "promote", "keep", "trained", "imported", "skipped")


def run_report(run: Run) -> str:
    """Return the HTML of a run's report."""
    # Links are numbered, so that no market's name has to be escaped for a URL.
    pages = {f"#market-{number}": policy for number, policy in enumerate(run.policies, 1)}
    links = {policy.market: link for link, policy in pages.items()}
    summarised = {market.market for market in run.summary.markets}
    markets = sorted(run.summary.markets, key=lambda market: _ORDER.index(market.recommendation or market.status))
    rows = [
        *(_summary_row(market, links.get(market.market)) for market in markets),
        *(_table_row(policy, link) for link, policy in pages.items() if policy.market not in summarised),
    ]
    return report_page(rows, pages, run.summary.warnings, fleet_headline(run.summary))


def report_page(
    rows: Sequence[FleetRow], policies: Mapping[str, Policy], warnings: Sequence[str], headline: Sequence[str] = ()
) -> str:
    """Render the overview `rows` and a page for each policy, keyed by its row's link, such as `#market-1`."""
    views = ((link, market_view(policy)) for link, policy in policies.items())
    products = sorted({policy.product for policy in policies.values()})
    measures = {policy.evidence.measure for policy in policies.values() if policy.evidence}
    imported = any(row.status == "imported" for row in rows)
    rows = [
        replace(row, gain=money_gain(policies[row.link], over_live=row.over_live)) if row.link else row for row in rows
    ]
    return render(
        "coat.reports",
        "report.html",
        headline=headline,
        measure="revenue (with a cost, margin)" if len(measures) > 1 else min(measures, default="revenue"),
        rows=rows,
        views=views,
        products=products,
        imported=imported,
        run_warnings=warnings,
    )


def _summary_row(market: MarketSummary, link: str | None) -> FleetRow:
    """Return the overview row of a market in the run's summary."""
    return FleetRow(
        market.market,
        link,
        offers=market.rows or None,
        rules=market.rules,
        uplift=(market.live or market).uplift,
        over_live=market.live is not None,
        recommendation=market.recommendation,
        pooled=market.pooled is not None,
        warnings=market.warnings,
        status=market.status,
        detail=market.reason,
    )


def _table_row(policy: Policy, link: str) -> FleetRow:
    """Return the overview row of a policy that the summary does not list, such as the catch-all."""
    detail = "Any market without a policy of its own" if policy.market == CATCH_ALL_MARKET else None
    return FleetRow(policy.market, link, rules=len(policy.rules), detail=detail)
