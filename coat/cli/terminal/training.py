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

    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Reading the log", total=None)
        self._rows = self._markets = self._done = 0

    def rows_read(self, rows: int) -> None:
        self._rows = rows
        self._bar.update(self._task, description=f"Reading the log: {rows:,} rows")

    def markets_found(self, markets: int) -> None:
        self._markets = markets
        self._print(f"Read {self._rows:,} rows. Markets to train: {markets:,}.")
        self._bar.update(self._task, description="Training", total=markets)

    def market_done(self, summary: MarketSummary) -> None:
        self._done += 1
        status, took = ("kept", "unchanged") if summary.resumed else (summary.status, f"{summary.seconds:.1f} s")
        if summary.left_to_catch_all:
            outcome = f"left to the catch-all ({summary.rows:,} rows)."
        else:
            outcome = f"{status} ({summary.rows:,} rows, {took}). {summary.reason or ''}".rstrip()
        self._print(f"[{self._done}/{self._markets}] {summary.market}: {outcome}")
        for warning in summary.warnings:
            self._print(f"  Warning: {warning}")
        self._bar.advance(self._task)

    def _print(self, line: str) -> None:
        # `out` reads no markup, so a market named "[red]" is printed as it is.
        self._bar.console.out(line, highlight=False)


@contextmanager
def training_progress() -> Iterator[Progress]:
    """Yield a `Progress` that prints a line for each market, with a live bar on an interactive terminal."""
    console = Console(stderr=True)
    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    plain = not console.is_interactive or bool(os.environ.get("CI"))  # Some CI runners pose as terminals.
    with bars.Progress(*columns, console=console, transient=True, disable=plain) as bar:
        yield _TerminalProgress(bar)


def run_in_words(run: Run, folder: Path) -> str:
    """Return the fleet's gain, each policy with its evidence, why any market is untrained, and where the run is."""
    paragraphs = ["\n".join([*fleet_headline(run.summary), *limits_in_words(run.summary)])]
    paragraphs += ["\n  ".join([_heading(policy), *policy_with_evidence(policy)]) for policy in run.policies]
    markets = [each for each in run.summary.markets if each.market != CATCH_ALL_MARKET] or run.summary.markets
    left = [market.market for market in markets if market.left_to_catch_all]
    untrained = [each for each in run.summary.markets if each.status != "trained" and not each.left_to_catch_all]
    paragraphs += [f"{market.market}: {market.status}. {market.reason}" for market in untrained]
    if left:
        paragraphs.append(f"Left to the catch-all, as too thin or with little to gain alone: {', '.join(left)}.")
    trained = sum(market.status == "trained" for market in markets)
    shared = "the catch-all, and " if sum(each.status == "trained" for each in run.summary.markets) > trained else ""
    where = f"The run is in {folder}. To read it in a browser, open {folder / REPORT}."
    return "\n\n".join([*paragraphs, f"Markets trained: {shared}{trained} of {len(markets)}. {where}"])


def _heading(policy: Policy) -> str:
    if policy.evidence is None:
        note = "any market without a policy of its own" if policy.market == CATCH_ALL_MARKET else "today's prices"
        return f"{policy.market} ({note})"
    earned = money(policy.evidence.objective, policy.currency)
    return f"{policy.market} ({policy.evidence.rows:,} offers; predicted {policy.evidence.measure} {earned} a booking)"
