"""Where the trainer meets the pages, since neither may import the other."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from policy_store.policy import CATCH_ALL_MARKET, Policy
from service.pages.fleet import FleetRow
from service.pages.report import report_page
from trainer import training
from trainer.runs.run import Run
from trainer.runs.summary import MarketSummary

_Arguments = ParamSpec("_Arguments")
_ORDER = ("failed", "infeasible", "promote", "keep", "trained", "skipped")  # What needs a person comes first.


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


def _summary_row(market: MarketSummary, link: str | None) -> FleetRow:
    return FleetRow(
        market.market,
        link,
        offers=market.rows,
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


def _reporting(train: Callable[_Arguments, Run]) -> Callable[_Arguments, Run]:
    """The same function, with `run_report` as the default of its `report`."""

    @wraps(train)
    def train_and_report(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Run:
        options.setdefault("report", run_report)
        return train(*arguments, **options)

    return train_and_report


train = _reporting(training.train)
