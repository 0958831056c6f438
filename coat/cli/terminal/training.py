"""Training in a terminal: its progress on standard error, and the run that it made."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from coat.cli.terminal.policies import policy_with_evidence
from coat.reports.summary import fleet_headline, limits_in_words
from coat_service.wording.formats import money
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.runs.folder import REPORT, Run
from coat_trainer.runs.summary import MarketSummary
from coat_trainer.training.fleet import Progress


class _TerminalProgress(Progress):
    """Prints a line for each finished market, and updates a progress bar."""

    def __init__(self, bar: bars.Progress, has_products: bool) -> None:
        self._bar, self._has_products = bar, has_products
        self._task = bar.add_task("Reading the log", total=None)
        self._rows = self._markets = self._done = 0

    def rows_read(self, rows: int) -> None:
        self._rows = rows
        self._bar.update(self._task, description=f"Reading the log: {rows:,} rows")

    def markets_found(self, markets: int) -> None:
        self._markets = markets
        self._print(f"Read {self._rows:,} rows. {'Tables' if self._has_products else 'Markets'} to train: {markets:,}.")
        self._bar.update(self._task, description="Training", total=markets)

    def market_done(self, summary: MarketSummary) -> None:
        self._done += 1
        status, took = ("kept", "unchanged") if summary.resumed else (summary.status, f"{summary.seconds:.1f} s")
        if summary.left_to_catch_all:
            outcome = f"left to the catch-all ({summary.rows:,} rows)."
        else:
            outcome = f"{status} ({summary.rows:,} rows, {took}). {summary.reason or ''}".rstrip()
        name = f"{summary.market} ({summary.product})" if self._has_products else summary.market
        self._print(f"[{self._done}/{self._markets}] {name}: {outcome}")
        for warning in summary.warnings:
            self._print(f"  Warning: {warning}")
        self._bar.advance(self._task)

    def _print(self, line: str) -> None:
        # `out` reads no markup, so a market named "[red]" is printed as it is.
        self._bar.console.out(line, highlight=False)


@contextmanager
def training_progress(*, has_products: bool = False) -> Iterator[Progress]:
    """Yield a `Progress` that prints a line for each market, with a live bar on an interactive terminal."""
    console = Console(stderr=True)
    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    plain = not console.is_interactive or bool(os.environ.get("CI"))  # Some CI runners pose as terminals.
    with bars.Progress(*columns, console=console, transient=True, disable=plain) as bar:
        yield _TerminalProgress(bar, has_products)


def run_in_words(run: Run, folder: Path) -> str:
    """Return the fleet's gain, each policy with its evidence, why any market is untrained, and where the run is."""
    paragraphs = ["\n".join([*fleet_headline(run.summary), *limits_in_words(run.summary)])]
    paragraphs += [
        "\n  ".join([_heading(run.name_of(policy), policy), *policy_with_evidence(policy)]) for policy in run.policies
    ]
    markets = [each for each in run.summary.markets if each.market != CATCH_ALL_MARKET] or run.summary.markets
    left = dict.fromkeys(market.market for market in markets if market.left_to_catch_all)
    untrained = [each for each in run.summary.markets if each.status != "trained" and not each.left_to_catch_all]
    paragraphs += [f"{run.name_of(market)}: {market.status}. {market.reason}" for market in untrained]
    if left:
        paragraphs.append(f"Left to the catch-all, as too thin or with little to gain alone: {', '.join(left)}.")
    trained, count = (
        {each.market for each in markets if each.status == "trained"},
        len({each.market for each in markets}),
    )
    shared = (
        "the catch-all, and "
        if any(each.status == "trained" and each.market not in trained for each in run.summary.markets)
        else ""
    )
    where = f"The run is in {folder}. To read it in a browser, open {folder / REPORT}."
    return "\n\n".join([*paragraphs, f"Markets trained: {shared}{len(trained)} of {count}. {where}"])


def _heading(name: str, policy: Policy) -> str:
    if policy.evidence is None:
        note = "any market without a policy of its own" if policy.market == CATCH_ALL_MARKET else "today's prices"
        return f"{name} ({note})"
    if policy.evidence.page:
        return f"{name} ({policy.evidence.rows:,} offers)"
    earned = money(policy.evidence.objective, policy.currency)
    return f"{name} ({policy.evidence.rows:,} offers; predicted {policy.evidence.measure} {earned} a booking)"
