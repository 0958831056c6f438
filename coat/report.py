"""The reports of a run and of a pilot: where the trainer meets the pages, since neither may import the other."""

from pathlib import Path

from policy_store.errors import InputError
from policy_store.pilot import PilotResult
from policy_store.policy import CATCH_ALL_MARKET, Policy
from service.pages.fleet import FleetRow
from service.pages.pilot import pilot_report
from service.pages.report import report_page
from trainer.runs.run import Run
from trainer.runs.summary import MarketSummary
from trainer.staging import write_whole

# What needs a person comes first.
_ORDER = ("failed", "infeasible", "promote", "keep", "trained", "imported", "skipped")


def run_report(run: Run) -> str:
    # Links are numbered, so that no market's name has to be made fit for an address.
    pages = {f"#market-{number}": policy for number, policy in enumerate(run.policies, 1)}
    links = {policy.market: link for link, policy in pages.items()}
    summarised = {market.market for market in run.summary.markets}
    markets = sorted(run.summary.markets, key=lambda market: _ORDER.index(market.recommendation or market.status))
    rows = [
        *(_summary_row(market, links.get(market.market)) for market in markets),
        *(_table_row(policy, link) for link, policy in pages.items() if policy.market not in summarised),
    ]
    return report_page(rows, pages, run.summary.warnings)


def write_pilot(result: PilotResult, folder: Path) -> Path:
    """Writes `pilot.json` and `report.html`, and returns the report's path."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give --out a folder that can be written to.") from error
    write_whole(folder / "pilot.json", result.model_dump_json(indent=2))
    return write_whole(folder / "report.html", pilot_report(result))


def _summary_row(market: MarketSummary, link: str | None) -> FleetRow:
    return FleetRow(
        market.market,
        link,
        offers=market.rows or None,
        rules=market.rules,
        uplift=market.uplift,
        recommendation=market.recommendation,
        warnings=market.warnings,
        status=market.status,
        detail=market.reason,
    )


def _table_row(policy: Policy, link: str) -> FleetRow:
    detail = "Any market without a policy of its own" if policy.market == CATCH_ALL_MARKET else None
    return FleetRow(policy.market, link, rules=len(policy.rules), detail=detail)
