from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import update

from coat_store.errors import NotFoundError
from coat_store.experiments.requests import ExperimentScope
from coat_store.experiments.results.comparisons import running_trial, trial_result
from coat_store.experiments.results.records import ExperimentResults, ResultsQuery
from coat_store.experiments.results.report import record_looks
from coat_store.experiments.schema import uplift_history
from coat_store.versions.queries import find_market
from coat_store.versions.records import MarketChoice, Promotion
from coat_store.workflows.experiments import find_losses
from tests.experiments import current_period, sell, start_trial
from tests.quotes import log_quotes, make_entry


def results(admin):
    [market] = admin.experiment_results(ResultsQuery(market="jfk-lax")).markets
    return market


def proof(store, version=2):
    with store.database.transaction() as session:
        market = find_market(session, MarketChoice(market="JFK-LAX"))
        return trial_result(running_trial(session, market, version), "better")


def test_a_planted_gain_is_found_and_stays_readable_after_the_stop(admin, store):
    start_trial(admin)
    sell(store, "live", 2)
    sell(store, "version 2", 5, markup="120")
    log_quotes(store, [make_entry(period=current_period(store).id)], accepted=True)
    assert proof(store).startswith("uplift +200.0% (")
    assert proof(store, 3) is None
    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))

    answer = admin.experiment_results(ResultsQuery())
    assert ExperimentResults.model_validate_json(answer.model_dump_json()) == answer
    [market] = answer.model_dump(mode="json")["markets"]
    assert (market["status"], market["without_unit"], market["sample_ratio_mismatch"]) == ("stopped", 1, False)
    live, tried = market["arms"]
    counts = {"share": 0.5, "scale": None, "units": 40, "offers": 400}
    rates = {"revenue_per_offer": 20, "conversion": 0.2, "mean_markup": 100}
    rates |= {"margin": None, "margin_per_offer": None, "without_cost": 0}
    assert live == {"arm": "live", "sales": 80, "revenue": "8000.00"} | counts | rates
    assert tried.items() >= (counts | {"revenue": "24000.00", "verdict": "better", "closed": False}).items()
    assert tried["uplift"]["estimate"] == pytest.approx(2)
    assert proof(store) is None


@pytest.mark.parametrize(
    ("live", "tried", "flag"),
    [
        ({"units": 4}, {"units": 4}, "too_few_units"),
        ({"units": 15}, {"units": 100}, "sample_ratio_mismatch"),
        ({"refusals": False}, {}, "uneven_outcomes"),
    ],
)
def test_a_flagged_comparison_has_no_verdict(admin, store, live, tried, flag):
    start_trial(admin)
    sell(store, "live", 2, **live)
    sell(store, "version 2", 6, **tried)
    market = results(admin)
    assert (dict(market) | dict(market.arms[1]))[flag]
    assert (market.arms[1].verdict, proof(store)) == ("undecided", None)


def test_a_gain_over_an_earlier_live_version_proves_nothing(admin, store):
    start_trial(admin)
    sell(store, "live", 1)
    sell(store, "version 2", 5)
    admin.promote(Promotion(market="JFK-LAX", version=3))
    sell(store, "live", 5)
    sell(store, "version 2", 5)
    arm = results(admin).arms[1]
    assert (arm.uplift.estimate, arm.against_current.uplift.estimate) == pytest.approx((10 / 6 - 1, 0))
    assert (arm.verdict, proof(store)) == ("better", None)


def test_markets_are_pooled_without_adding_currencies_or_taking_in_a_mismatch(admin, store):
    for market, currency, markup, units in ("A", "USD", "100", 30), ("B", "JPY", "9000", 30), ("C", "USD", "100", 150):
        start_trial(admin, market, currency)
        sell(store, "live", 2, market=market, markup=markup, units=30, offers=4)
        sell(store, "version 2", 3, market=market, markup=markup, units=units, offers=4)
    [pooled] = admin.experiment_results(ResultsQuery()).fleet
    assert (pooled.arm, pooled.markets, pooled.units, pooled.uplift.estimate) == ("versions", 2, 60, pytest.approx(0.5))
    assert pooled.revenue == {"USD": Decimal(9000), "JPY": Decimal(810_000)}


def test_the_history_has_one_look_a_day_and_ends_at_the_present(admin, store):
    start_trial(admin)
    sell(store, "live", 2, units=12)
    sell(store, "version 2", 3, units=12)
    for _ in range(2):
        record_looks(store.database)
    with store.database.transaction(writing=True) as session:
        session.execute(update(uplift_history).values(day=uplift_history.c.day - 1))
    record_looks(store.database)
    sell(store, "version 2", 5, units=12)
    today = datetime.now(UTC).date()
    history = [(look.day, round(look.estimate, 6)) for look in results(admin).arms[1].history]
    assert history == [(today - timedelta(days=1), 0.5), (today, 1)]


def test_results_before_any_quote_and_of_an_unknown_market(admin):
    start_trial(admin, vary=0.2, vary_share=0.2)
    assert {(arm.offers, arm.uplift, arm.verdict) for arm in results(admin).arms[1:]} == {(0, None, "undecided")}
    with pytest.raises(NotFoundError, match="BOS-SFO"):
        admin.experiment_results(ResultsQuery(market="BOS-SFO"))


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("live", "tried", "cost", "verdict", "uplift"),
    [
        (("100", 6), ("130", 3), 90, "better", 1.0),  # Less revenue, and twice the margin.
        (("130", 3), ("100", 6), 90, "worse", -0.5),
        (("130", 3), ("100", 6), 110, "worse", -2.0),
        (("100", 6), ("130", 3), 110, "better", None),  # The live table sells at a loss.
        (("100", 3), ("90", 6), 110, "worse", None),
    ],
)
def test_with_a_cost_margin_decides_the_verdict_the_guard_and_a_promotion(
    admin, store, live, tried, cost, verdict, uplift
):
    start_trial(admin, max_loss=0.05)
    for arm, (markup, sales) in ("live", live), ("version 2", tried):
        sell(store, arm, sales, markup=markup, cost=cost, units=100)
    found = results(admin).arms[1]
    assert (found.measure, found.verdict, found.uplift and found.uplift.estimate) == (
        "margin",
        verdict,
        pytest.approx(uplift),
    )
    assert (found.revenue, found.margin) == (100 * tried[1] * int(tried[0]), 100 * tried[1] * (int(tried[0]) - cost))
    assert (bool(proof(store)), bool(find_losses(store.database))) == (verdict == "better", verdict == "worse")
