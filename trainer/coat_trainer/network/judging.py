"""One held-out test of a network's new tables together, and each market's verdict in the light of it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from coat_store.policy.evidence import NetworkTest
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.decision.findings import Findings, NetworkFindings, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide, is_proven
from coat_trainer.network.gain import JointGain, MarketSize, joint_gain
from coat_trainer.runs.checkpoints import MarketResult
from coat_trainer.runs.summary import HeldOutTotals

_DRIVER = (
    "Together the new tables gain, but by raising prices that were not randomised. If something that the log lacks, "
    "such as peak days, raised both the old prices and demand, that gain is unproven. Add any such column to "
    "demand.context, or randomise the live prices and train again: coat experiment start --all --vary 0.25"
)


class Judgement(NamedTuple):
    """A network's results with their final verdicts, and the gain from following those."""

    results: list[MarketResult]
    gain: JointGain
    sizes: Mapping[str, MarketSize]
    warnings: tuple[str, ...] = ()

    @property
    def promoted(self) -> set[str]:
        return {each.summary.market for each in _promoted(self.results)}

    def warned(self, *warnings: str) -> "Judgement":
        return self._replace(warnings=(*self.warnings, *warnings))


def judge_network(
    results: Sequence[MarketResult],
    givers: Collection[str] = (),
    *,
    sizes: Mapping[str, MarketSize],
    parameters: DecisionParameters,
) -> Judgement:
    """Test the tables that are expected to gain, and decide on each. `sizes` has every market of the network.

    Which tables are tested does not depend on their held-out scores, so the test is not flattered by the choice.
    The tables of `givers` are tested too. They may earn less, to leave the others more of a limit over the network.
    """
    open_to_test = [each for each in results if each.summary.held_out and not each.summary.objections]
    tested = [each for each in open_to_test if expected_gain(each) > 0 or each.summary.market in givers]
    totals = _priced_by(tested)
    if len(totals) < 2:  # A table's own interval is then the whole test.
        judged = _with_verdicts(results, open_to_test, None, parameters)
        return Judgement(judged, joint_gain(_priced_by(_promoted(judged)), sizes), sizes)

    together = joint_gain(totals, {each.market: sizes[each.market] for each in totals})
    # The markets' live tables may be of different ages, and each counts by its offers.
    looks = round(
        fmean(
            (each.summary.looks for each in tested),
            [sum(sizes[its.market].bookings for its in each.summary.held_out) for each in tested],
        )
    )
    test = NetworkTest(
        markets=len(totals),
        uplift=together.gain.divided(together.baseline) if together.has_share else None,
        gain=together.gain.divided(together.bookings),
        looks=looks,
        proven=is_proven(together.gain.less(together.driver_loss), looks),
    )
    judged = _with_verdicts(results, open_to_test, test, parameters, givers)
    gain = joint_gain(_priced_by(_promoted(judged)), sizes)
    if test.proven:
        # A table that its own log objects to may only have been unlucky, and leaving it out flatters the rest.
        low = min(gain.gain.low, joint_gain(totals, sizes).gain.low)
        gain = replace(gain, gain=gain.gain.model_copy(update={"low": low}))
    return Judgement(judged, gain, sizes, (_DRIVER,) if is_proven(together.gain, looks) and not test.proven else ())


def withdrawn(judgement: Judgement, markets: Collection[str]) -> Judgement:
    """The judgement with the tables of `markets` no longer recommended, because they would break a network's limit."""
    if not markets:
        return judgement
    results = [_over_the_limit(each) if each.summary.market in markets else each for each in judgement.results]
    return judgement._replace(results=results, gain=joint_gain(_priced_by(_promoted(results)), judgement.sizes))


def _over_the_limit(result: MarketResult) -> MarketResult:
    """The objection rests on other markets, so the result loses its fingerprint and is not resumed."""
    return result.with_facts(fingerprint=None).with_evidence(
        recommendation="keep", objections=("network_limit",), network=None
    )


def _priced_by(results: Sequence[MarketResult]) -> list[HeldOutTotals]:
    """The totals of each market that these tables price. A market's own table goes before the national one."""
    in_order = sorted(results, key=lambda each: each.summary.market != CATCH_ALL_MARKET)
    return list({totals.market: totals for each in in_order for totals in each.summary.held_out}.values())


def _promoted(results: Sequence[MarketResult]) -> list[MarketResult]:
    return [each for each in results if each.summary.recommendation == "promote"]


def expected_gain(result: MarketResult) -> float:
    return sum(each.expected_gain - each.driver_loss for each in result.summary.held_out)


def _with_verdicts(
    results: Sequence[MarketResult],
    open_to_test: Sequence[MarketResult],
    test: NetworkTest | None,
    parameters: DecisionParameters,
    givers: Collection[str] = (),
) -> list[MarketResult]:
    """The results, with those that are `open_to_test` decided again. Their own logs have raised no objection."""
    decided = {}
    for result in open_to_test:
        assert result.policy is not None
        assert result.policy.evidence is not None
        policy, evidence = result.policy, result.policy.evidence
        gain, expected = deciding_gain(evidence, evidence.live), expected_gain(result)
        own = gain.deciding
        if policy.market in givers and test and test.proven:
            # Its loss is planned, so its own log objects only to a greater one. The gain is that of all together.
            planned = sum(each.expected_gain for each in result.summary.held_out)
            base = sum(each.baseline if gain.relative else each.weight for each in result.summary.held_out)
            own = own and own.less(min(planned, 0) / base)
            expected = test.gain.estimate
        elif policy.market == CATCH_ALL_MARKET and expected <= 0:
            own = None  # Its own interval is of all the network's offers, and not only of those that it prices.
        findings = Findings(
            market=policy.market,
            product=policy.product,
            gain=own,
            bias=evidence.identification.bias if own and evidence.identification else None,
            looks=result.summary.looks,
            tables=len(open_to_test),
            network=NetworkFindings(test, expected) if test else None,
        )
        verdict = decide(findings, parameters)
        decided[policy.market] = result.with_evidence(recommendation=verdict.recommendation, network=verdict.network)
    return [decided.get(each.summary.market, each) for each in results]
