"""The decision: a table goes live if its gain is proven, and nothing gives cause to disbelieve the proof."""

from dataclasses import dataclass

from coat_store.policy.evidence import Estimate, Objection, PooledEvidence, Recommendation
from coat_trainer.decision.findings import Findings, PooledGain
from coat_trainer.decision.objections import doubts
from coat_trainer.decision.parameters import DecisionParameters

_NOT_COMPARABLE = (
    "The live table tests a column that the config does not read, so the new one cannot be compared with it, "
    "and is not recommended. Add the column to demand.context, or promote the new table with --force."
)


@dataclass(frozen=True)
class Verdict:
    """A recommendation and its reasons. With no objection and nothing pooled, the gain's interval decided."""

    recommendation: Recommendation
    objections: tuple[Objection, ...]
    """What blocks the table whatever its gain."""
    warnings: tuple[str, ...]
    """Those in words, with the doubts that block nothing."""
    pooled: PooledEvidence | None
    """The fleet's evidence, if it overruled the market's own."""


def decide(findings: Findings, parameters: DecisionParameters) -> Verdict:
    """The verdict on one market's table.

    >>> findings = Findings("JFK-LAX", "seat", gain=Estimate(estimate=0.12, low=0.05, high=0.19))
    >>> decide(findings, DecisionParameters()).recommendation
    'promote'
    """
    found = list(doubts(findings, parameters))
    objections = tuple(dict.fromkeys(doubt.objection for doubt in found if doubt.objection))
    warnings = (*(doubt.words for doubt in found), *(() if findings.comparable else [_NOT_COMPARABLE]))
    if objections or not findings.comparable or findings.gain is None:
        return Verdict("keep", objections, warnings, None)
    promote = alone = is_proven(gain := findings.bias.gain if findings.bias else findings.gain)
    pooled: PooledEvidence | None = None
    if isinstance(findings.fleet, PooledGain):
        promote, pooled = _is_proven_in_pool(gain, findings.fleet, parameters), findings.fleet.posterior
    elif findings.fleet:
        promote, pooled = False, findings.fleet
    return Verdict("promote" if promote else "keep", (), warnings, None if promote == alone else pooled)


def is_proven(gain: Estimate | None) -> bool:
    """Whether the whole 95% interval is above zero, which is a one-sided test at 2.5%."""
    return gain is not None and gain.low > 0


def _is_proven_in_pool(own: Estimate, pool: PooledGain, parameters: DecisionParameters) -> bool:
    """Whether the pool expects a gain, and either the market proved it or it fits within the false discovery rate."""
    if min(own.estimate, pool.posterior.uplift.estimate) <= 0:  # Peers never outvote a market's own log.
        return False
    loss = pool.posterior.loss_probability
    # A market that is surer than the rate only lowers it.
    within_rate = min(loss, pool.false_discovery_rate) <= parameters.false_discovery_rate
    return is_proven(own) or (pool.may_promote and loss <= parameters.max_loss_probability and within_rate)


def takes_confined_step(
    step: Estimate | None, leap: Estimate | None, parameters: DecisionParameters, *, can_try_leap: bool
) -> bool:
    """Whether a table confined to tested markups, which gains `step`, replaces an unproven one that gains `leap`.

    It must be proven. Where an experiment can try the leap, a small step waits for that, unless its gain is beyond
    doubt, so that a market which never tries a challenger still moves.
    """
    if step is None or not is_proven(step):
        return False
    is_small = leap is None or step.estimate < parameters.small_step * leap.estimate
    return not (can_try_leap and is_small and step.low < parameters.beyond_doubt * step.estimate)
