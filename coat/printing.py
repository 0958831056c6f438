"""What `coat train` and `coat evaluate` show: progress on standard error, and the result in words."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from coat.evidence import change_in_words, performance_in_words, policy_with_evidence
from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.words import money_in_words
from trainer.evaluation.results import Evaluation, MarketEvaluation
from trainer.runs.folder import REPORT
from trainer.runs.run import Run
from trainer.runs.summary import MarketSummary
from trainer.training import Progress


class _ShownProgress(Progress):
    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Reading the log", total=None)
        self._rows = self._markets = self._done = 0

    def rows_read(self, rows: int) -> None:
        self._rows = rows
        self._bar.update(self._task, description=f"Reading the log: {rows:,} rows")

    def markets_found(self, markets: int) -> None:
        self._markets = markets
        self._say(f"Read {self._rows:,} rows. Markets to train: {markets:,}.")
        self._bar.update(self._task, description="Training", total=markets)

    def market_done(self, summary: MarketSummary) -> None:
        self._done += 1
        status, took = ("kept", "unchanged") if summary.resumed else (summary.status, f"{summary.seconds:.1f} s")
        line = f"[{self._done}/{self._markets}] {summary.market}: {status} ({summary.rows:,} rows, {took})."
        self._say(f"{line} {summary.reason}" if summary.reason else line)
        for warning in summary.warnings:
            self._say(f"  Warning: {warning}")
        self._bar.advance(self._task)

    def _say(self, line: str) -> None:
        # `out` reads no markup, so a market named "[red]" is printed as it is.
        self._bar.console.out(line, highlight=False)


@contextmanager
def training_progress() -> Iterator[Progress]:
    """A plain line for each market, and on a terminal a live bar beneath them."""
    console = Console(stderr=True)
    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn())
    plain = not console.is_interactive or bool(os.environ.get("CI"))  # Some CI runners pose as terminals.
    with bars.Progress(*columns, console=console, transient=True, disable=plain) as bar:
        yield _ShownProgress(bar)


def run_in_words(run: Run, folder: Path) -> str:
    paragraphs = ["\n  ".join([_heading(policy), *policy_with_evidence(policy)]) for policy in run.policies]
    untrained = [market for market in run.summary.markets if market.status != "trained"]
    paragraphs += [f"{market.market}: {market.status}. {market.reason}" for market in untrained]
    total = len(run.summary.markets)
    where = f"The run is in {folder}. To read it in a browser, open {folder / REPORT}."
    return "\n\n".join([*paragraphs, f"Markets trained: {total - len(untrained)} of {total}. {where}"])


def evaluation_in_words(evaluation: Evaluation) -> str:
    paragraphs = ["\n  ".join(_market_in_words(market)) for market in evaluation.markets]
    evaluated = sum(market.status == "evaluated" for market in evaluation.markets)
    return "\n\n".join([*paragraphs, f"Markets evaluated: {evaluated} of {len(evaluation.markets)}."])


def _heading(policy: Policy) -> str:
    if policy.evidence is None:
        return f"{policy.market} (any market without a policy of its own)"
    revenue = money_in_words(policy.evidence.objective, policy.currency)
    return f"{policy.market} ({policy.evidence.rows:,} offers; predicted revenue {revenue} a booking)"


def _market_in_words(market: MarketEvaluation) -> Iterator[str]:
    def money(amount: float) -> str:
        return money_in_words(amount, market.currency)

    answered = "; the catch-all policy answers" if market.policy_market == CATCH_ALL_MARKET else ""
    yield f"{market.market} ({market.rows:,} offers{answered})"
    if observed := market.observed:
        yield (
            f"Observed: {observed.sales:,} sales ({observed.conversion:.1%}), {money(observed.revenue)} a booking, "
            f"mean markup {money(observed.mean_markup)}."
        )
    if quoted := market.quoted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in quoted.reasons.items())
        yield f"Policy: mean markup {money(quoted.mean_markup)}, as logged for {quoted.as_logged:.0%} ({reasons})."
    if market.performance:
        yield f"Uplift over the logged prices: {change_in_words(market.uplift)}."
        yield from performance_in_words(market.performance, market.currency)
    else:
        yield f"No estimate. {market.reason}"
    yield from (f"Warning: {warning}" for warning in market.warnings)
