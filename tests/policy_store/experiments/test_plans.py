from decimal import Decimal

import pytest

from coat_store.errors import CannotExperimentError
from coat_store.experiments.design import Arm
from coat_store.experiments.periods import open_periods
from coat_store.experiments.plans import PlanInputs, PlanRequest, expected_rates, plan_market
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.stats.power import Noise, offers_needed
from coat_store.versions.records import Promotion
from coat_store.workflows.rollup.backlog import roll_up
from tests.evidence import evidenced_policy
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry


@pytest.fixture
def plan(admin):
    """Plans for a market whose live table asks $100 of everyone, and whose version 2 asks $120."""
    for markup in (100, 120):
        admin.publish(flat_policy(markup))
    admin.promote(Promotion(market="JFK-LAX", version=1, force=True))
    return lambda **options: admin.plan_experiment(PlanRequest(market="JFK-LAX", **options)).markets[0]


def test_cost_and_duration_come_from_the_whole_days_of_the_log(plan, store):
    for days_old, sales, others in ((3, 0, 7), (2, 20, 80), (1, 20, 80), (0, 0, 3), (40, 0, 50)):
        for count, accepted in ((sales, True), (others, False)):
            log_quotes(store, [make_entry(days_old, markup="100.00") for _ in range(count)], accepted)
    roll_up(store.database)
    found = plan(version=2, share=0.25)
    assert (found.offers_per_week, found.conversion, found.conversion_from) == (700, 0.2, "log")
    assert found.expected_cost is None
    assert found.worst_cost.per_week == 700 * 20 / 4
    assert found.arms[0].days_needed == pytest.approx(found.arms[0].offers_needed / 100, abs=1)


def test_a_market_with_no_traffic_is_planned_in_offers_and_nothing_starts(plan, admin):
    audit = admin.audit()
    found = plan(version=2)
    assert (found.conversion_from, found.worst_cost.per_week, found.arms[0].days_needed) == ("assumption", None, None)
    assert plan(version=2, offers_per_week=found.arms[0].offers_needed).arms[0].days_needed == 7
    assert plan(version=2, offers_per_unit=1).arms[0].offers_needed < found.arms[0].offers_needed / 4
    assert admin.audit() == audit


def test_an_earlier_experiment_gives_the_noise(plan, admin, store):
    admin.start_experiment(ExperimentStart(market="JFK-LAX", version=2, share=0.5))
    with store.database.transaction() as session:
        (period,) = open_periods(session).values()
    for sold in (False, True):
        lots = [(unit, ("live", "version 2")[unit % 2]) for unit in range(200) if (unit < 40) == sold]
        log_quotes(store, [make_entry(period=period.id, unit=unit, arm=arm) for unit, arm in lots], sold)
    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    found = plan(version=2, share=0.5)
    one_in_five_buys = Noise(dispersion=0.8 / 0.2, offers_per_unit=1)
    assert found.assumed_offers_per_unit is None
    assert found.arms[0].offers_needed == pytest.approx(
        offers_needed(one_in_five_buys, 0.07, share=0.5, live_share=0.5, arms=1), rel=0.02
    )


def test_a_plan_refuses_what_a_start_would(plan):
    with pytest.raises(CannotExperimentError, match="is the live one"):
        plan(version=1)


def test_the_expected_cost_follows_the_demand_curves():
    policy = evidenced_policy()
    (high, high_sells), (low, low_sells) = ((100, policy.rules[0].evidence.curve), (50, policy.rules[1].evidence.curve))
    live = 100 * high * high_sells.conversion[1] + 300 * low * low_sells.conversion[0]
    cut = 100 * 75 * sum(high_sells.conversion) / 2 + 300 * low * low_sells.conversion[0]
    arms = (
        Arm(name="live", version=1, share=0.8),
        Arm(name="-25%", version=1, share=0.2, scale=-0.25, markups=(50, 75, 50)),
    )
    found = plan_market(PlanInputs(arms, {1: policy}, None, None), PlanRequest(market="JFK-LAX", offers_per_week=400))
    assert float(found.expected_cost.per_week) == pytest.approx(0.2 * (live - cut), abs=0.01)
    assert float(found.worst_cost.per_week) == pytest.approx(0.2 * 0.25 * live, abs=0.01)


def test_a_markup_far_past_the_curves_is_expected_to_sell_nothing():
    assert expected_rates(evidenced_policy(), [Decimal(5000)] * 2) == (0, 0)
