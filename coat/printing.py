"""What `coat train` shows: progress on standard error while it works, and the run in words when it is done."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from policy_store.policy import Policy
from policy_store.words import constraint_in_words, money_in_words, policy_in_words
from trainer.runs import MarketSummary, Run
from trainer.training import Progress


class _ShownProgress(Progress):
    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Reading the log", total=None)
        self._rows = 0

    def rows_read(self, rows: int) -> None:
        self._rows = rows
        self._bar.update(self._task, description=f"Reading the log: {rows:,} rows")

    def markets_found(self, markets: int) -> None:
        self._say(f"Read {self._rows:,} rows. Markets to train: {markets:,}.")
        self._bar.update(self._task, description="Training", total=markets)

    def market_done(self, summary: MarketSummary) -> None:
        line = f"{summary.market}: {summary.status} ({summary.rows:,} rows, {summary.seconds:.1f} s)."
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
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_interactive) as bar:
        yield _ShownProgress(bar)


def run_in_words(run: Run, folder: Path) -> str:
    paragraphs = [
        "\n  ".join([*_heading(policy), *policy_in_words(policy), *_footing(policy)]) for policy in run.policies
    ]
    untrained = [market for market in run.summary.markets if market.status != "trained"]
    paragraphs += [f"{market.market}: {market.status}. {market.reason}" for market in untrained]
    total = len(run.summary.markets)
    return "\n\n".join([*paragraphs, f"Markets trained: {total - len(untrained)} of {total}. The run is in {folder}."])


def _heading(policy: Policy) -> list[str]:
    evidence = policy.evidence
    if evidence is None:
        return [f"{policy.market} (any market without a policy of its own)"]
    revenue = money_in_words(evidence.objective, policy.currency)
    uplift = "the log cannot tell"
    if gain := evidence.uplift:
        uplift = f"{gain.estimate:+.1%} (95% interval {gain.low:+.1%} to {gain.high:+.1%})"
    advice = "promote" if evidence.recommendation == "promote" else "keep the current prices"
    return [
        f"{policy.market} ({evidence.rows:,} offers; predicted revenue {revenue} a booking)",
        f"Uplift on held-out offers: {uplift}. Recommendation: {advice}.",
    ]


def _footing(policy: Policy) -> list[str]:
    evidence = policy.evidence
    if evidence is None:
        return []
    cut_short = " The time limit ended the search." if evidence.timed_out else ""
    binding = [constraint_in_words(constraint) for constraint in evidence.constraints if constraint.binds]
    return [
        f"No allowed table is predicted to earn over {evidence.gap:.2%} more.{cut_short}",
        *(f"Binding: {words}" for words in binding),
    ]
