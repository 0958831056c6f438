"""The decision: a table goes live if its gain is proven, and nothing gives cause to disbelieve the proof."""

from dataclasses import dataclass
from statistics import NormalDist

from coat_store.policy.evidence import Estimate, NetworkTest, Objection, Recommendation
from coat_trainer.core.thresholds import Z_95
from coat_trainer.decision.findings import Findings
from coat_trainer.decision.objections import doubts
from coat_trainer.decision.parameters import DecisionParameters

_LEVEL = 0.025
_NOT_COMPARABLE = (
    "The live table tests a column that the config does not read, so the new one cannot be compared with it, "
    "and is not recommended. Add the column to demand.context, or promote the new table with --force."
)


@dataclass(frozen=True)
class Verdict:
    """A recommendation and its reasons."""

    recommendation: Recommendation
    objections: tuple[Objection, ...]
    """What blocks the table whatever its gain."""
    warnings: tuple[str, ...]
    """Those in words, with the doubts that block nothing."""
    network: NetworkTest | None = None


def decide(findings: Findings, parameters: DecisionParameters) -> Verdict:
    """The verdict on one market's table, whose gain may be proven by its own log or by its network's test.

    >>> findings = Findings("JFK-LAX", "seat", gain=Estimate(estimate=0.12, low=0.05, high=0.19))
    >>> decide(findings, DecisionParameters()).recommendation
    'promote'
    """
    found = list(doubts(findings, parameters))
    objections = tuple(dict.fromkeys(doubt.objection for doubt in found if doubt.objection))
    warnings = (*(doubt.words for doubt in found), *(() if findings.comparable else [_NOT_COMPARABLE]))
    if objections or not findings.comparable:
        return Verdict("keep", objections, warnings)
    gain, network = findings.bias.gain if findings.bias else findings.gain, findings.network
    if is_proven(gain, findings.looks, findings.tables):
        return Verdict("promote", (), warnings, network and network.test)
    if network is None or not network.test.proven:
        return Verdict("keep", (), warnings, network and network.test)
    stays = None
    if network.expected <= 0:
        stays = "no_gain_expected"
    elif (own := findings.gain) and own.estimate + (own.high - own.estimate) * parameters.objecting_z / Z_95 < 0:
        stays = "own_log_objects"
    return Verdict("keep" if stays else "promote", (), warnings, network.test.model_copy(update={"stays": stays}))


def is_proven(gain: Estimate | None, looks: int = 1, tables: int = 1) -> bool:
    """Whether the gain is above zero, by a one-sided test at the level 2.5% / (tables * sqrt(looks)).

    For one table at one look, the whole 95% interval must be above zero. Weekly looks at a growing log are much alike,
    so a table that gains nothing passes in 8% of years, where with no allowance it would in 16%.
    """
    if gain is None:
        return False
    widening = NormalDist().inv_cdf(_LEVEL / (tables * looks**0.5)) / NormalDist().inv_cdf(_LEVEL)
    return gain.estimate - widening * (gain.estimate - gain.low) > 0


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
