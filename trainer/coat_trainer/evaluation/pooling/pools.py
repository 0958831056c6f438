"""Deciding on each market's table again, with what the whole fleet's evidence says of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from coat_store.policy.descriptions import pooling_in_words
from coat_store.policy.evidence import Estimate, Evidence, Measure, PooledUplift
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.decision.findings import Findings, PooledGain, SharedDriver, deciding_gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.shared_driver import FleetMember, find_shared_driver
from coat_trainer.decision.verdict import decide
from coat_trainer.evaluation.pooling.model import DirectEstimates, sample_gains

MIN_POOLED_MARKETS = 4
"""Fewer markets cannot show how much markets differ, so each is judged alone."""


@dataclass(frozen=True)
class Pool:
    """Markets that were judged together, and the joint distribution of their true relative gains."""

    policies: tuple[Policy, ...]
    """With their final recommendations."""
    mean: Floats
    covariance_root: Floats
    """A matrix F with a column for each market, such that the gains' covariance is F'F."""


@dataclass(frozen=True)
class FleetVerdict:
    """The outcome of pooling. A policy that is blocked or has no estimate is in no pool, and lends nothing."""

    pools: list[Pool] = field(default_factory=list)
    blocked: list[Policy] = field(default_factory=list)
    """The policies that would have been promoted but for a hidden driver that their fleet shares."""
    warnings: list[str] = field(default_factory=list)

    @property
    def revised(self) -> dict[str, Policy]:
        """The policies whose own logs' recommendations were overruled, by market."""
        policies = [*self.blocked, *(policy for pool in self.pools for policy in pool.policies)]
        return {policy.market: policy for policy in policies if _evidence(policy).pooled}


def judge_fleet(policies: Sequence[Policy], parameters: DecisionParameters) -> FleetVerdict:
    """Pool the evidence of each product's trained markets. They must carry their own verdicts; see `judged_alone`.

    Markets that a shared hidden driver could mislead are pooled with the rest only if it is ruled out.
    """
    verdict = FleetVerdict()
    in_order = sorted(policies, key=lambda policy: (value_key(policy.product), value_key(policy.market)))
    for _, group in groupby(in_order, key=lambda policy: value_key(policy.product)):
        markets = list(group)
        driver = find_shared_driver(list(map(_member, markets)), parameters)
        apart = {} if driver.ruled_out else {each.market: each for each in markets if _member(each).is_exposed}
        verdict.pools.extend(_pools([each for each in markets if each.market not in apart], parameters))
        if driver.sign:
            verdict.blocked.extend(
                _decided(each, driver.sign, parameters) for each in filter(is_promoted, apart.values())
            )
            verdict.warnings.append(pooling_in_words(driver.sign))
        else:
            verdict.pools.extend(_pools(list(apart.values()), parameters, may_promote=False))
    return verdict


def is_promoted(policy: Policy) -> bool:
    """Whether the policy's evidence recommends it."""
    return policy.evidence is not None and policy.evidence.recommendation == "promote"


def judged_alone(policy: Policy, parameters: DecisionParameters) -> Policy:
    """The policy with the verdict of its own log, as it was before any pooling."""
    return _decided(policy, None, parameters) if policy.evidence and policy.evidence.pooled else policy


def _decided(policy: Policy, fleet: PooledGain | SharedDriver | None, parameters: DecisionParameters) -> Policy:
    """The policy, whose own log must have raised no objection, with its verdict given the `fleet`."""
    evidence = _evidence(policy)
    gain, basis = deciding_gain(evidence, evidence.live).deciding, evidence.identification
    findings = Findings(policy.market, policy.product, gain, bias=basis.bias if basis else None, fleet=fleet)
    verdict = decide(findings, parameters)
    revised = evidence.model_copy(update={"recommendation": verdict.recommendation, "pooled": verdict.pooled})
    return policy.model_copy(update={"evidence": revised})


def _evidence(policy: Policy) -> Evidence:
    assert policy.evidence is not None  # Only trained policies are pooled.
    return policy.evidence


def _member(policy: Policy) -> FleetMember:
    evidence, rules = _evidence(policy), [rule.evidence for rule in policy.rules if rule.evidence]
    raises_prices = 2 * sum(rule.pay_more or 0 for rule in rules) > sum(rule.bookings for rule in rules)
    return FleetMember(evidence.identification, evidence.objections, raises_prices)


def _pools(policies: Sequence[Policy], parameters: DecisionParameters, *, may_promote: bool = True) -> list[Pool]:
    """A pool for each kind of gain: over live tables or over logged prices, and in revenue or in margin."""
    groups: dict[tuple[bool, Measure], list[Policy]] = {}
    for policy in policies:
        if _can_be_pooled(evidence := _evidence(policy)):
            groups.setdefault((evidence.live is None, evidence.measure), []).append(policy)
    return [_pool(group, parameters, may_promote) for group in groups.values()]


def _can_be_pooled(evidence: Evidence) -> bool:
    estimated = bool((evidence.live or evidence).uplift and evidence.pooling_inputs)
    unchanged = evidence.live is not None and evidence.live.changed == 0
    return estimated and not evidence.objections and not unchanged


def _pool(policies: Sequence[Policy], parameters: DecisionParameters, may_promote: bool) -> Pool:
    """The posterior of one group's gains, and each policy with its verdict given that."""
    direct = DirectEstimates(*np.array(list(_direct_estimates(policies))).T)
    if len(policies) < MIN_POOLED_MARKETS:
        own, shared = direct.errors()
        return Pool(tuple(policies), direct.gain, np.vstack([np.diag(own), shared]))
    draws = sample_gains(direct)
    mean, loss, (low, high) = draws.mean(axis=0), (draws <= 0).mean(axis=0), np.quantile(draws, [0.025, 0.975], axis=0)
    alone, hopeful = np.array(list(map(is_promoted, policies))), (direct.gain > 0) & (mean > 0)
    rates = _false_discovery_rates(loss, alone & hopeful, ~alone & hopeful)
    judged = []
    for market, policy in enumerate(policies):
        uplift = Estimate(estimate=mean[market], low=max(low[market], -1.0), high=high[market])
        posterior = PooledUplift(markets=len(policies), uplift=uplift, loss_probability=loss[market])
        judged.append(_decided(policy, PooledGain(posterior, rates[market], may_promote), parameters))
    return Pool(tuple(judged), mean, (draws - mean) / np.sqrt(len(draws)))


def _direct_estimates(policies: Sequence[Policy]) -> Iterator[tuple[float, float, float, float]]:
    """Each market's row of `DirectEstimates`."""
    for evidence in map(_evidence, policies):
        uplift, inputs = (evidence.live or evidence).uplift, evidence.pooling_inputs
        assert uplift is not None
        assert inputs is not None
        # The longer side, since the other may have been cut off at an impossible value.
        half_width = max(uplift.high - uplift.estimate, uplift.estimate - uplift.low)
        yield uplift.estimate, half_width, inputs.bias_bound, inputs.predicted_uplift


def _false_discovery_rates(loss: Floats, proven: Bools, candidates: Bools) -> Floats:
    """The rate if each candidate joined the `proven` markets, after all the surer ones. It is 1 for the others.

    That rate is the mean of the promoted markets' posterior probabilities of `loss` (Newton and others, 2004).
    """
    order, rates = np.flatnonzero(candidates)[np.argsort(loss[candidates], kind="stable")], np.ones(len(loss))
    rates[order] = (loss[proven].sum() + np.cumsum(loss[order])) / (proven.sum() + 1 + np.arange(len(order)))
    return rates
