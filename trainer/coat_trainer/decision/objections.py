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
    yield from _hidden_driver(findings, parameters)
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


def _hidden_driver(findings: Findings, parameters: DecisionParameters) -> Iterator[Doubt]:
    """An objection to a price response that demand does not have, or else a warning of an inelastic one.

    A flat response is believed if the offers are randomised, or if the table does not act on it by raising most prices.
    An inelastic one blocks nothing, since prices that are too low look the same as a mild hidden driver in any log.
    """
    log, acts_on_it = findings.log, findings.raises_observed_prices
    command = shlex.join(["coat", "experiment", "start", findings.market, "--product", findings.product])
    command += " --vary 0.25"
    rises = (
        f"dearer offers sold more{each.where}" for each in log.rises if each.p_value < parameters.rise_false_alarms
    )
    if sign := next(rises, None) or (acts_on_it and _flatness(log, parameters)):
        yield Doubt(
            f"Among like bookings, {sign}. Something that the log lacks, such as peak days, probably drove both price "
            "and demand, so the estimates cannot be trusted and the policy is not recommended. Add it to "
            f"demand.context, or randomise the live table's prices and train again: {command}",
            "confounding",
        )
    elif acts_on_it and log.elasticity and log.elasticity.estimate > -1:
        yield Doubt(
            "Most prices rise, because sales fell little with price in the log (elasticity "
            f"{log.elasticity.estimate:z.1f}). It would look the same if busy days had raised both the old prices and "
            "demand, and this table could then lose much. Only an experiment can tell, so run one before you promote "
            f"it: {command}"
        )


def _flatness(log: LogFindings, parameters: DecisionParameters) -> str | None:
    """In words, how the price response is implausibly flat, if it is.

    Demand that is inelastic because prices are too low grows more elastic as they rise. A driver that sets some days
    apart does the opposite: sales fall among the cheap offers, and level off where the busy days come in.
    """
    overall, cheap, dear = log.elasticity, log.cheap_elasticity, log.dear_elasticity
    if overall is None or overall.estimate < parameters.levelling_elasticity:
        return None
    if overall.interval.low > parameters.flat_elasticity:
        return "dearer offers sold about as well as cheaper ones, which would reward any rise in price"
    if cheap and dear and dear.estimate - cheap.estimate > Z_95 * hypot(cheap.error, dear.error):
        return "sales fell with price among the cheaper offers, but hardly among the dearer ones"
    return None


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
