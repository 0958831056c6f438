from functools import partial

import numpy as np
import pytest

from coat_store.policy.evidence import Estimate, Identification, LiveComparison, PoolingInputs
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.evaluation.pooling import pools as pooling
from coat_trainer.evaluation.pooling.fleet_gain import MarketSize, fleet_gain
from tests.evidence import evidenced_policy

judge_fleet = partial(pooling.judge_fleet, parameters=DecisionParameters())
judged_alone = partial(pooling.judged_alone, parameters=DecisionParameters())


@pytest.fixture(autouse=True)
def short_chain(monkeypatch):
    monkeypatch.setattr("coat_trainer.evaluation.pooling.model._BURN_IN", 50)
    monkeypatch.setattr("coat_trainer.evaluation.pooling.model._DRAWS", 300)


def market(name, gain, error=0.08, predicted=0.18, bias_bound=0.0, **changes):
    low, high = gain - 1.96 * error, gain + 1.96 * error
    evidence = {
        "recommendation": "promote" if low > 0 else "keep",
        "pooling_inputs": PoolingInputs(predicted_uplift=predicted, bias_bound=bias_bound),
    }
    return evidenced_policy(str(name), uplift=(gain, low, high), **evidence | changes)


def peers(count=12, mean=0.15, **changes):
    return [market(number, gain, **changes) for number, gain in enumerate(mean + np.linspace(-0.1, 0.1, count))]


def judged(policies):
    return {policy.market: policy for pool in judge_fleet(policies).pools for policy in pool.policies}


def promoted(policies):
    return {name for name, policy in judged(policies).items() if policy.evidence.recommendation == "promote"}


def test_a_thin_market_is_promoted_when_its_peers_and_its_own_log_agree():
    thin = market("thin", 0.1)
    policy = judged([thin, *peers()])["thin"]
    assert (thin.evidence.recommendation, policy.evidence.recommendation) == ("keep", "promote")
    assert policy.evidence.pooled.markets == 13
    assert 0.1 < policy.evidence.pooled.uplift.estimate < 0.15
    assert judged_alone(policy) == thin


@pytest.mark.parametrize(
    "doubtful",
    [
        market("own log against", -0.01, error=0.3),
        market("well priced, by its log", 0.005, error=0.01),
        market("well priced, by its model", 0.03, predicted=0.02),
        market("blocked", 0.1, objections=("leakage",)),
        market("only one with a live table", 0.1, live=LiveComparison(uplift=peers()[3].evidence.uplift, changed=0.5)),
        market("another product", 0.1).model_copy(update={"product": "bags"}),
    ],
    ids=lambda policy: policy.market,
)
def test_peers_do_not_carry(doubtful):
    assert doubtful.market not in promoted([doubtful, *peers()])


def test_blocked_markets_lend_nothing():
    assert not promoted([market("thin", 0.1), *peers(objections=("confounding",))])


@pytest.mark.parametrize("count", [2, 3])
def test_a_few_markets_borrow_little(count):
    assert not promoted([market("thin", 0.05), *(market(number, 0.1) for number in range(count))])


def test_a_bias_that_all_may_share_is_not_averaged_away():
    assert len(promoted([market(number, 0.12) for number in range(30)])) == 30
    assert not promoted([market(number, 0.12, bias_bound=0.15, predicted=0.05) for number in range(30)])


def test_the_gain_over_live_tables_is_what_is_pooled():
    def against_live(gain):
        live = LiveComparison(uplift=Estimate(estimate=gain, low=gain - 0.15, high=gain + 0.15), changed=0.5)
        return promoted(peers(live=live, recommendation="keep"))

    assert (len(against_live(0.14)), len(against_live(0.001))) == (12, 0)


def test_the_luckiest_of_many_well_priced_markets_is_kept():
    lucky = market("lucky", 0.16, predicted=0.02)
    assert lucky.evidence.recommendation == "promote"
    assert not promoted([lucky, *peers(30, mean=-0.02, predicted=0.02)])


def raising_prices(elasticity, source="observed"):
    """Markets whose tables raise every price, each with too few sales to show its elasticity on its own."""
    interval = Estimate(estimate=elasticity, low=elasticity - 0.8, high=elasticity + 0.8)
    return peers(old_markup=40, identification=Identification(source=source, offers=400, elasticity=interval))


def test_a_hidden_driver_that_no_market_shows_alone_blocks_the_fleet():
    policies = raising_prices(0.2)
    verdict = judge_fleet(policies)
    alone = [policy for policy in policies if policy.evidence.recommendation == "promote"]
    assert verdict.pools == []
    assert {policy.evidence.recommendation for policy in verdict.revised.values()} == {"keep"}
    assert {judged_alone(policy).model_dump_json() for policy in verdict.blocked} == {
        policy.model_dump_json() for policy in alone
    }
    assert "coat experiment start" in verdict.warnings[0]


@pytest.mark.parametrize(
    ("elasticity", "source", "count"), [(-1.0, "observed", 12), (-0.3, "observed", 6), (0.0, "randomised", 12)]
)
def test_observed_prices_are_pooled_into_a_rise_only_if_demand_is_seen_to_fall(elasticity, source, count):
    assert len(promoted(raising_prices(elasticity, source))) == count


@pytest.mark.parametrize(("confounded", "count"), [(1, 11), (3, 0)])
def test_a_driver_that_many_markets_show_blocks_the_rest(confounded, count):
    policies = raising_prices(-1.0)
    for number, policy in enumerate(policies[:confounded]):
        evidence = policy.evidence.model_copy(update={"objections": ("confounding",), "recommendation": "keep"})
        policies[number] = policy.model_copy(update={"evidence": evidence})
    final = {policy.market: policy for policy in policies} | judge_fleet(policies).revised
    assert sum(policy.evidence.recommendation == "promote" for policy in final.values()) == count


def test_the_order_of_markets_changes_nothing():
    assert judged(peers()) == judged(peers()[::-1])


def test_the_fleets_gain_escapes_the_winners_curse():
    random = np.random.default_rng(0)
    truth = random.normal(0.04, 0.05, 300)
    estimates = random.normal(truth, 0.08)
    policies = [market(number, gain, predicted=0.1) for number, gain in enumerate(estimates)]
    chosen = np.isin(np.arange(300), list(map(int, promoted(policies))))
    sizes = {policy.market: MarketSize("USD", 100, 1000.0) for policy in policies}
    uplift = fleet_gain(judge_fleet(policies).pools, sizes, None).uplift
    assert uplift.low < (truth * chosen).mean() < uplift.high < (estimates * chosen).mean()


def test_kept_markets_add_nothing_and_currencies_are_never_summed():
    pools = judge_fleet([market("JFK", 0.2), market("BOS", 0.1)]).pools
    sizes = {
        "JFK": MarketSize("USD", 1000, 10_000),
        "BOS": MarketSize("USD", 1000, 30_000),
        "HND": MarketSize("JPY", 2000, 9e6),
    }
    weekly, undated = fleet_gain(pools, sizes, 4), fleet_gain(pools, sizes, None)
    assert dict(weekly.uplift) == pytest.approx({"estimate": 0.2 / 8, "low": 0.0432 / 8, "high": 0.3568 / 8})
    assert [(each.currency, each.per, round(each.gain.estimate)) for each in (*weekly.money, *undated.money)] == [
        ("JPY", "week", 0),
        ("USD", "week", 500),
        ("JPY", "1000_bookings", 0),
        ("USD", "1000_bookings", 1000),
    ]
