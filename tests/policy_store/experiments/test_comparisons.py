"""Verdicts on simulated shoppers, where the data are less simple than they look."""

import random

import pytest

from coat_store.experiments.results.records import ResultsQuery
from coat_store.quote_log.batches import pack
from coat_store.quote_log.staging import write_batch
from coat_store.workflows.experiments import find_losses
from coat_store.workflows.rollup.backlog import roll_up
from tests.experiments import current_period, sell, start_trial
from tests.quotes import arriving, make_entry, report

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
ARMS = "live", "version 2"


@pytest.fixture(autouse=True)
def _trial(admin):
    start_trial(admin, max_loss=0.05)


def market(admin):
    return admin.experiment_results(ResultsQuery()).markets[0]


def tried(admin):
    return market(admin).arms[1]


def log(store, quotes, reports):
    write_batch(store.database, pack(quotes, arriving(reports)))
    roll_up(store.database)


def shop(store, chances, comparing):
    """Shoppers see one flight of 200, or two. They consider the cheapest, and buy it with its markup's chance."""
    rng, period, quotes, reports = random.Random(1), current_period(store).id, [], []
    for shopper in range(3000):
        flights = rng.sample(range(200), 2 if rng.random() < comparing else 1)
        place = {"period": period, "shopper": shopper}
        seen = [
            make_entry(unit=unit, arm=ARMS[unit % 2], markup=str([*chances][unit % 2]), **place) for unit in flights
        ]
        best = min(seen, key=lambda quote: int(quote.markup))
        sold = rng.random() < chances[int(best.markup)]
        reports += [{"quote_id": quote.quote_id, "accepted": sold and quote is best} for quote in seen]
        quotes += seen
    log(store, quotes, reports)


@pytest.mark.parametrize("chances", [{100: 0.3, 70: 0.37}, {100: 0.3, 130: 0.27}], ids=["cheaper", "dearer"])
def test_shoppers_who_choose_between_arms_leave_no_verdict(admin, store, chances):
    shop(store, chances, comparing=1)
    assert tried(admin).uplift.low * tried(admin).uplift.high > 0
    assert tried(admin).verdict == "undecided"
    assert tried(admin).compared_arms
    assert "several arms" in market(admin).doubts()[0]
    assert admin.experiment_results(ResultsQuery()).fleet[0].compared_arms


def test_a_few_such_shoppers_do_not_hide_a_clear_gain(admin, store):
    shop(store, {100: 0.2, 90: 0.45}, comparing=0.08)
    assert tried(admin).verdict == "better"
    assert not market(admin).doubts()


def test_they_do_not_keep_a_losing_arm_open(store):
    shop(store, {100: 0.3, 130: 0.05}, comparing=1)
    assert find_losses(store.database)


@pytest.mark.parametrize("refusals", [True, False])
@pytest.mark.parametrize(("shoppers", "chances"), [(40, (0.3, 0.15)), (5, (0.2, 0.13))])
def test_a_quote_that_is_reported_for_many_shoppers_leaves_no_verdict(admin, store, shoppers, chances, refusals):
    rng, period = random.Random(1), current_period(store).id
    quotes = [
        make_entry(period=period, unit=n, arm=ARMS[n % 2], markup=["100", "150"][n % 2])
        for n in range(20_000 // shoppers)
    ]
    reports = [
        {"quote_id": each.quote_id, "accepted": rng.random() < chances[each.unit % 2]} for each in quotes * shoppers
    ]
    log(store, quotes, [each for each in reports if refusals or each["accepted"]])
    assert tried(admin).uplift.low > 0
    assert tried(admin).verdict == "undecided"
    assert tried(admin).reused_quotes


def test_retries_change_no_verdict(admin, store):
    quotes = sell(store, "live", 2)[::10] + sell(store, "version 2", 4)[::10]
    for _ in range(5):
        report(store, quotes, accepted=True)
    assert tried(admin).verdict == "better"


@pytest.mark.parametrize("odd", [{"quantity": 180}, {"markup": 10_000}, {"quantity": 500, "markup": 199}])
@pytest.mark.parametrize("side", [0, 1])
def test_one_odd_sale_does_not_keep_a_loser_open(admin, store, odd, side):
    sides = sell(store, "live", 5), sell(store, "version 2", 2)
    report(store, sides[side][:1], **odd)
    assert find_losses(store.database)
    assert tried(admin).verdict == "worse"


def test_one_mistyped_cost_does_not_keep_a_loser_open(store):
    sell(store, "live", 5, cost=20)
    sell(store, "version 2", 2, cost=20)
    sell(store, "live", 1, units=1, cost=2_000_000)
    assert find_losses(store.database)


def test_a_commission_that_comes_only_with_sales_does_not_bend_the_uplift(admin, store):
    live, dear = sell(store, "live", 6), sell(store, "version 2", 4, markup="150")
    before = tried(admin).uplift
    report(store, [quote for n, quote in enumerate(live) if n % 10 < 6], markup=40)
    report(store, [quote for n, quote in enumerate(dear) if n % 10 < 4], markup=90)
    assert tried(admin).revenue == 160 * 90
    assert tried(admin).uplift == before


@pytest.mark.parametrize(("amounts", "verdict"), [((100, 100), "undecided"), ((80, 120), "better")], ids=["cap", "tax"])
def test_a_gain_must_hold_at_the_amounts_that_sales_report(admin, store, amounts, verdict):
    sides = sell(store, "live", 4), sell(store, "version 2", 4, markup="150")
    for quotes, amount in zip(sides, amounts, strict=True):
        report(store, [quote for n, quote in enumerate(quotes) if n % 10 < 4], markup=amount)
    assert tried(admin).verdict == verdict
    assert tried(admin).unequal_amounts == (verdict == "undecided")


def test_an_engine_that_caps_its_prices_is_judged_at_the_prices_that_it_asked(admin, store):
    sell(store, "live", 4)
    report(store, sell(store, "version 2", 4, markup="150"), markup=100)
    assert tried(admin).uplift.estimate == pytest.approx(0)
    assert tried(admin).mean_markup == 100
    assert tried(admin).verdict == "undecided"
