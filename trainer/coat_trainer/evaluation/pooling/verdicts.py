"""Revising each market's recommendation in the light of the whole fleet's evidence."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, groupby

import numpy as np

from coat_store.policy.descriptions import pooling_in_words
from coat_store.policy.evidence import Estimate, Evidence, Measure, PooledEvidence, PooledUplift
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.core.thresholds import FLAT_ELASTICITY
from coat_trainer.evaluation.pooling.model import DirectEstimates, sample_gains
from coat_trainer.evaluation.pooling.shared_driver import confounded_peers, is_exposed, pooled_elasticity

MIN_POOLED_MARKETS = 4
"""Fewer markets cannot show how much markets differ, so each is judged alone."""
_MAX_FALSE_DISCOVERY_RATE = 0.02  # The expected share of promotions that lose revenue.
_MAX_LOSS_PROBABILITY = 0.1  # Of any one market, so that the sure ones cannot pay for a doubtful one.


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
        """The policies whose recommendations were reversed, by market."""
        policies = [*self.blocked, *(policy for pool in self.pools for policy in pool.policies)]
        return {policy.market: policy for policy in policies if policy.evidence and policy.evidence.pooled}


def judge_fleet(policies: Sequence[Policy]) -> FleetVerdict:
    """Pool the evidence of each product's markets. They must carry their own logs' verdicts; see `judged_alone`.

    Markets that a shared hidden driver could mislead are pooled with the rest only if together they show demand falling
    with price. If they show it flat, or many are confounded by their own tests, they are blocked. If they show neither,
    pooling promotes none of them.
    """
    verdict = FleetVerdict()
    in_order = sorted(policies, key=lambda policy: (value_key(policy.product), value_key(policy.market)))
    for _, group in groupby(in_order, key=lambda policy: value_key(policy.product)):
        markets = list(group)
        exposed = list(filter(is_exposed, markets))
        response, peers = pooled_elasticity(exposed), confounded_peers(markets)
        if response and response.elasticity.high < FLAT_ELASTICITY and not peers:
            verdict.pools.extend(_pools(markets, may_promote=True))
            continue
        verdict.pools.extend(_pools(filterfalse(is_exposed, markets), may_promote=True))
        is_flat = response and response.markets > 1 and response.elasticity.low > FLAT_ELASTICITY
        if sign := response if is_flat else peers:
            verdict.blocked.extend(_reversed(policy, sign) for policy in exposed if is_promoted(policy))
            verdict.warnings.append(pooling_in_words(sign))
        else:
            verdict.pools.extend(_pools(exposed, may_promote=False))
    return verdict


def is_promoted(policy: Policy) -> bool:
    """Whether the policy's evidence recommends it."""
    return policy.evidence is not None and policy.evidence.recommendation == "promote"


def judged_alone(policy: Policy) -> Policy:
    """The policy with the verdict of its own log, as it was before any pooling."""
    return _reversed(policy, None) if policy.evidence and policy.evidence.pooled else policy


def _pools(policies: Iterable[Policy], *, may_promote: bool) -> list[Pool]:
    """A pool for each kind of gain: over live tables or over logged prices, and in revenue or in margin."""
    groups: dict[tuple[bool, Measure], list[Policy]] = {}
    for policy in policies:
        if policy.evidence and _can_be_pooled(policy.evidence):
            groups.setdefault((policy.evidence.live is None, policy.evidence.measure), []).append(policy)
    return [_judge(group, may_promote) for group in groups.values()]


def _can_be_pooled(evidence: Evidence) -> bool:
    estimated = bool((evidence.live or evidence).uplift and evidence.pooling_inputs)
    unchanged = evidence.live is not None and evidence.live.changed == 0
    return estimated and not evidence.objections and not unchanged


def _judge(policies: Sequence[Policy], may_promote: bool) -> Pool:
    """One group's pool. It promotes the unproven markets that it supports, and keeps any that it expects to lose."""
    evidence = [policy.evidence for policy in policies if policy.evidence]
    direct = DirectEstimates(*np.array(list(_direct_estimates(evidence))).T)
    if len(policies) < MIN_POOLED_MARKETS:
        own, shared = direct.errors()
        return Pool(tuple(policies), direct.gain, np.vstack([np.diag(own), shared]))
    draws = sample_gains(direct)
    mean, loss = draws.mean(axis=0), (draws <= 0).mean(axis=0)
    alone = np.array([is_promoted(policy) for policy in policies])
    proven = alone & (mean > 0)
    # Peers never outvote a market's own log.
    candidates = ~alone & (direct.gain > 0) & (mean > 0) & (loss <= _MAX_LOSS_PROBABILITY)
    promoted = proven | _discoveries(loss, proven, candidates & may_promote)
    judged = list(policies)
    for market in np.flatnonzero(promoted != alone).tolist():
        low, high = np.quantile(draws[:, market], [0.025, 0.975])
        uplift = Estimate(estimate=mean[market], low=max(low, -1.0), high=high)
        pooled = PooledUplift(markets=len(policies), uplift=uplift, loss_probability=loss[market])
        judged[market] = _reversed(policies[market], pooled)
    return Pool(tuple(judged), mean, (draws - mean) / np.sqrt(len(draws)))


def _direct_estimates(evidence: Sequence[Evidence]) -> Iterator[tuple[float, float, float, float]]:
    """Each market's row of `DirectEstimates`."""
    for each in evidence:
        uplift, inputs = (each.live or each).uplift, each.pooling_inputs
        assert uplift is not None
        assert inputs is not None
        # The longer side, since the other may have been cut off at an impossible value.
        half_width = max(uplift.high - uplift.estimate, uplift.estimate - uplift.low)
        yield uplift.estimate, half_width, inputs.bias_bound, inputs.predicted_uplift


def _discoveries(loss: Floats, proven: Bools, candidates: Bools) -> Bools:
    """The most candidates, surest first, that can join the `proven` within the false discovery rate.

    That rate is the mean of the promoted markets' posterior probabilities of `loss` (Newton and others, 2004).
    """
    order = np.flatnonzero(candidates)[np.argsort(loss[candidates], kind="stable")]
    excess = loss - _MAX_FALSE_DISCOVERY_RATE
    # A market that is surer than the rate only lowers it.
    admitted = (excess[proven].sum() + np.cumsum(excess[order]) <= 0) | (excess[order] <= 0)
    return np.isin(np.arange(len(loss)), order[admitted])


def _reversed(policy: Policy, pooled: PooledEvidence | None) -> Policy:
    """The policy with the opposite recommendation, and `pooled` as the reason."""
    assert policy.evidence is not None
    opposite = "keep" if is_promoted(policy) else "promote"
    evidence = policy.evidence.model_copy(update={"recommendation": opposite, "pooled": pooled})
    return policy.model_copy(update={"evidence": evidence})
