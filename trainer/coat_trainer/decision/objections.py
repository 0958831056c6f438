"""The findings that block a table whatever its gain, each in words that name the cure."""

import shlex
from collections.abc import Iterator
from math import hypot
from typing import NamedTuple

from coat_store.policy.descriptions import money_in_words
from coat_store.policy.evidence import Objection
from coat_trainer.core.thresholds import Z_95
from coat_trainer.decision.findings import Earnings, Findings, LogFindings
from coat_trainer.decision.parameters import DecisionParameters

_UNTIL_THEN = "Until then the policy is not recommended."


class Doubt(NamedTuple):
    """A finding that speaks against a table."""

    words: str
    objection: Objection | None = None
    """None if it only warns."""


def doubts(findings: Findings, parameters: DecisionParameters) -> Iterator[Doubt]:
    """Every reason not to believe the table's gain."""
    yield from (Doubt(words, "leakage") for words in _leakage(findings.log, parameters))
    yield from (Doubt(words, "repeated_rows") for words in _repetition(findings.log, parameters))
    yield from _hidden_driver(findings)
    if findings.earnings:
        yield from _observed_earned_more(findings.earnings)


def _leakage(log: LogFindings, parameters: DecisionParameters) -> Iterator[str]:
    """A column that is recorded after the sale gives the outcome away. So does a markup that is recorded otherwise."""
    if unasked := log.unasked:
        tolerated = max(parameters.unasked_share * unasked.all_sales, parameters.unasked_sales)
        if unasked.telling > parameters.unasked_odds_ratio * unasked.by_chance + tolerated:
            yield (
                f"The markup gives away the outcome: {unasked.rows:,} sales are at amounts that nobody refused. They "
                "may be net of tax or commission, in cents, or a line's total. Give every row the price that was "
                f"offered, or export the quote log again. {_UNTIL_THEN}"
            )
    for name, explained in log.outcome_explained.items():
        if explained > parameters.leakage_r2:
            yield (
                f'"{name}" gives away the outcome: alone, it nearly tells who bought. If it is recorded after the '
                f"offer, remove it from the config. {_UNTIL_THEN}"
            )


def _repetition(log: LogFindings, parameters: DecisionParameters) -> Iterator[str]:
    if log.doubtful_rows:
        yield (
            f"Rows look repeated: {log.doubtful_rows:,} were left out as a robot's burst, but may be real shoppers' "
            "offers, which would change the prices. Remove them, or add a column that marks them to demand.context. "
            f"{_UNTIL_THEN}"
        )
    for repeats in log.repeats:
        if repeats.z > parameters.repetition_z and repeats.correlation > parameters.repetition_correlation:
            cure = "an id that the copies share" if log.has_groups else "the customer's or booking's id"
            yield (
                f"Rows look repeated: {repeats.share:.0%} of offers match another in their details, and share its "
                "outcome far more often than chance allows. Counted as independent, they inflate the uplift. Set "
                f"columns.group to {cure}, or remove the copies. {_UNTIL_THEN}"
            )
            return


def _hidden_driver(findings: Findings) -> Iterator[Doubt]:
    """An objection if the stated bias would take all of a proven gain, and a warning if it would take only the proof.

    More offers can mend the second, but not the first.
    """
    gain, bias = findings.gain, findings.bias
    if gain is None or bias is None or gain.low <= 0 or bias.gain.low > 0:
        return
    command = shlex.join(
        ["coat", "experiment", "start", findings.market, *(["--product", findings.product] if findings.product else [])]
    )
    is_undone = bias.gain.estimate <= 0
    yield Doubt(
        "The gain rests on raising prices that the log does not mark as randomised. If something that it lacks, such "
        "as peak days, raised both the old prices and demand, buyers are more sensitive than they look, and the gain "
        f"{'could be a loss' if is_undone else 'is unproven'}. Add any such column to demand.context, or randomise "
        f"the live table's prices and train again: {command} --vary 0.25",
        "confounding" if is_undone else None,
    )


def _observed_earned_more(earnings: Earnings) -> Iterator[Doubt]:
    """A warning if the observed offers clearly beat the randomised ones, and an objection if the table too."""
    observed, randomised, gain, currency = earnings
    if observed.estimate - randomised.estimate <= Z_95 * hypot(observed.error, randomised.error):
        return
    expected = randomised.estimate + gain.estimate
    beaten = observed.estimate - expected > hypot(Z_95 * observed.error, gain.high - gain.estimate)
    amounts = (money_in_words(amount, currency) for amount in (randomised.estimate, observed.estimate, expected))
    words = (
        "The uplift is over the randomised prices, which earned {} an offer. The log's other offers earned {}, and "
        "this table would earn about {}{}. If the old prices follow something that rules cannot test, add it as a "
        "feature. To compare with today's table itself, use --refine or --refine-live."
    ).format(*amounts, ", so it is not recommended" if beaten else "")
    yield Doubt(words, "observed_earned_more" if beaten else None)
