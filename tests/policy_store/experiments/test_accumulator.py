import random
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from sqlalchemy import event, select, update

from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.experiments.results.totals import read_experiments
from coat_store.experiments.schema import comparison_moments, unit_totals
from coat_store.quote_log.amounts import AmountSums
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from coat_store.workflows.rollup import pruning
from coat_store.workflows.rollup.backlog import roll_up
from tests.experiments import current_period, sell, start_trial
from tests.quotes import arriving, log_quotes, make_entry, report, stored_quotes
from tests.recount import count_offers, random_report


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("coat_store.quote_log.log_lock._PAUSE_SECONDS", 0)


def totals(store):
    with store.database.transaction() as session:
        [experiment] = read_experiments(session.connection())
    return experiment


def four_periods(admin, store):
    """The shares change, another version becomes live, and the shares change again."""
    start_trial(admin, share=0.1, vary=0.2, vary_share=0.4)
    yield current_period(store)
    admin.start_experiment(ExperimentStart(market="JFK-LAX", share=0.3))
    yield current_period(store)
    admin.promote(Promotion(market="JFK-LAX", version=3))
    yield current_period(store)
    admin.start_experiment(ExperimentStart(market="JFK-LAX", vary_share=0))
    yield current_period(store)


def traffic(rng, periods, size=400):
    """Few units, which come back in any period and arm, and reports that often contradict each other."""
    quotes = []
    for _ in range(size):
        period, unit = rng.choice(periods), rng.choice([None, *range(-6, 6), rng.getrandbits(63)])
        arm = rng.choice(["live", rng.choice([arm.name for arm in period.arms if arm.share])])
        place = {"period": period.id, "unit": unit, "arm": None if unit is None else arm}
        place["shopper"] = None if unit is None else rng.randrange(-200, 200, 4)
        if period is not periods[0]:
            place |= {"cost": rng.choice([0, 45.5, 160, 4500]), "cost_assumed": rng.random() < 0.2}
        booking, markup = rng.choice([None, rng.randrange(60)]), rng.choice(["19.99", "140.00"])
        quotes.append(
            make_entry(3 * rng.random(), booking=booking, markup=markup, **rng.choice([{"unit": unit}, *[place] * 9]))
        )
    return quotes, [random_report(rng, rng.choice(quotes).quote_id, dated=rng.random() < 0.5) for _ in range(size)]


def net_revenue(offer):
    return offer.quantity * (offer.amount - Decimal(offer.first.cost or 0))


def bounded(offer):
    return min(offer.quantity, 9) * (offer.markup - min(Decimal(offer.first.cost or 0), 10 * offer.markup))


def recount_moments(offers, periods, name):
    shares = {period.id: {arm.name: arm.share for arm in period.arms if arm.share} for period in periods}
    vectors = defaultdict(lambda: np.zeros(4))
    for offer in offers:
        quote, share = offer.first, shares.get(offer.first.period, {})
        if name in share and quote.arm in {name, "live"}:
            at, other = (0, "live") if quote.arm == name else (2, name)
            weight = share[other] / (share[name] + share["live"])
            vectors[quote.unit][at : at + 2] += weight * float(bounded(offer)), weight
    z = np.array(list(vectors.values())).reshape(-1, 4)
    return (z[:, 1] > 0).sum(), (z[:, 3] > 0).sum(), z.T @ z


@pytest.mark.parametrize(("seed", "step_rows"), [(1, 10_000), (2, 150)])
def test_totals_and_moments_equal_a_recount_whatever_the_order_and_the_repeats(
    admin, store, monkeypatch, seed, step_rows
):
    monkeypatch.setattr(AmountSums, "were_asked", lambda *_: False)
    rng, periods = random.Random(seed), list(four_periods(admin, store))
    quotes, reports = traffic(rng, periods)
    twice = [rng.sample(rows * 2, 2 * len(rows)) for rows in (quotes, arriving(reports))]
    for start in range(4):
        write_batch(store.database, pack(*(rows[start::4] for rows in twice)))
        roll_up(store.database, rows=step_rows)

    found, offers = totals(store), count_offers(quotes, reports)
    assert found.without_unit == sum(quote.period is not None and quote.unit is None for quote in quotes)
    assert found.arm_names == ["live", "version 2", "-20%", "-10%", "+10%", "+20%"]
    for period, arms in found.periods.items():
        for name, arm in arms.items():
            own = [offer for offer in offers if (offer.first.period, offer.first.arm) == (period, name)]
            assert arm.units == len({offer.first.unit for offer in own})
            assert arm.offers == len(own)
            assert arm.answered == sum(offer.answered for offer in own)
            assert arm.sales == sum(offer.quantity > 0 for offer in own)
            assert arm.revenue == sum(offer.quantity * offer.amount for offer in own)
            assert arm.markups == sum(offer.markup for offer in own)
            assert arm.margin == sum(net_revenue(offer) for offer in own if offer.first.cost is not None)
            assert arm.costed == sum(offer.first.cost is not None for offer in own)
            assert arm.without_cost == sum(bool(offer.first.cost_assumed) for offer in own)
            assert arm.bounded == sum(map(bounded, own))
            followed = {offer.first.shopper for offer in own if offer.first.shopper % 8 == 0}
            elsewhere = {
                each.first.shopper for each in offers if each.first.period == period and each.first.arm != name
            }
            assert arm.shoppers == len(followed)
            assert arm.comparing == len(followed & elsewhere)
    for name in found.arm_names:
        assert found.units(name) == len({offer.first.unit for offer in offers if offer.first.arm == name})
    for name in found.arm_names[1:]:
        for current, span in (False, periods), (True, periods[2:]):
            moments = found.moments(name, current=current)
            arm_units, live_units, products = recount_moments(offers, span, name)
            assert (moments.arm_units, moments.live_units) == (arm_units, live_units)
            np.testing.assert_allclose(moments.products, products, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("stored_by", ["this release", "0.2.0"])
def test_an_absurd_sale_on_each_side_leaves_no_trace_once_it_is_refunded(admin, store, stored_by):
    start_trial(admin)
    odd = [sell(store, arm, sales)[-1] for arm, sales in [("live", 3), ("version 2", 4)]]
    before = totals(store).moments("version 2")
    absurd = {"accepted": True, "markup": "999999999", "quantity": 500}
    if stored_by == "0.2.0":
        odd = [replace(quote, quote_id=make_entry().quote_id) for quote in odd]
        write_batch(store.database, pack(odd, [OutcomeEntry(quote.quote_id, **absurd) for quote in odd]))
        roll_up(store.database)
        report(store, odd, accepted=False, shown=False, correction=True)
    else:
        report(store, odd, **absurd)
        report(store, odd, refunded=True)
    np.testing.assert_allclose(totals(store).moments("version 2").products, before.products, rtol=1e-9)


def test_moments_that_release_0_2_0_left_near_zero_give_no_verdict_until_they_are_summed_afresh(admin, store):
    start_trial(admin)
    quotes = sell(store, "live", 3) + sell(store, "version 2", 4)
    before = totals(store).moments("version 2")
    with store.database.transaction(writing=True) as session:
        session.execute(update(comparison_moments).values(product_00=1, product_22=1, subtracted=1e300))
    assert admin.experiment_results(ResultsQuery()).markets[0].arms[1].verdict == "undecided"
    report(store, quotes[:1], shown=True)
    np.testing.assert_allclose(totals(store).moments("version 2").products, before.products, rtol=1e-9)


def test_a_quote_of_an_unknown_period_or_arm_or_of_another_market_is_logged_and_left_out(admin, store):
    start_trial(admin)
    place = {"period": current_period(store).id, "arm": "live", "unit": 1}
    strays = [{"period": 99}, {"period": 99, "arm": None, "unit": None}, {"arm": "+5%"}, {"market": "BOS-SFO"}]
    log_quotes(store, [make_entry(**place | changes) for changes in [{}, *strays]], accepted=True)
    assert len(stored_quotes(store)) == 5
    found = totals(store)
    assert (found.without_unit, [arm.offers for arm in found.periods[place["period"]].values()].count(1)) == (0, 1)
    assert found.moments("version 2").products[3][3] == 0.5**2


def test_a_step_outside_experiments_touches_none_of_their_tables(store):
    log_quotes(store, [make_entry()], accepted=True)
    statements = []
    with store.database.transaction() as session:
        event.listen(session.get_bind()._proxied, "before_cursor_execute", lambda *call: statements.append(call[2]))
    roll_up(store.database)
    assert [each for each in statements if "market_totals" in each]
    assert not [each for each in statements if "period_arms" in each or "unit_totals" in each]


def test_results_are_the_same_with_and_without_pruning(admin, store):
    rng, ages = random.Random(1), {"pruned": 3, "whole": 1}
    for market in ages:
        start_trial(admin, market)
    for returning in False, True:
        sold = [rng.random() < 0.5 for _ in range(40)]
        for market, age in ages.items():
            place = {"days_old": 0 if returning else age, "market": market, "period": current_period(store, market).id}
            quotes = [make_entry(unit=unit, arm=["live", "version 2"][unit % 2], **place) for unit in range(40)]
            write_batch(store.database, pack(quotes, [*zip((each.quote_id for each in quotes), sold, strict=True)]))
        deleted = pruning.prune(store.database, datetime.now(UTC) - timedelta(days=2))
        assert deleted.quotes == (0 if returning else 40)
    pruned, whole = admin.experiment_results(ResultsQuery()).markets
    assert [arm.units for arm in pruned.arms] == [20, 20]
    assert pruned.arms == whole.arms


def test_pruning_forgets_a_stopped_experiments_units_with_no_later_offer_and_keeps_the_results(
    admin, store, monkeypatch
):
    monkeypatch.setattr(pruning, "_DELETE_ROWS", 2)
    start_trial(admin)
    returning, *_ = sell(store, "live", 1, units=6, offers=1, days_old=10)
    admin.start_experiment(ExperimentStart(market="JFK-LAX", share=0.6))
    log_quotes(store, [make_entry(period=current_period(store).id, arm="version 2", unit=returning.unit)])
    roll_up(store.database)
    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    before = totals(store)
    pruning.prune(store.database, datetime.now(UTC))
    with store.database.transaction() as session:
        assert session.scalars(select(unit_totals.c.unit)).all() == [returning.unit] * 2
    assert totals(store) == before
