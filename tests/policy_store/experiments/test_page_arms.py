"""The arms of tied products, as the service would assign and price them."""

from itertools import product

import numpy as np
import pytest

from coat_service.sync.snapshot import load_snapshot
from coat_store.errors import CannotExperimentError
from coat_store.experiments.design import ASIDE_ARM, LIVE_ARM
from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.quote_log.id_hashes import unit_in_market
from tests.pages import CABINS, cabin, judged_together, release

MARKET = {"market": "JFK-LAX"}


def pages(store, market="JFK-LAX"):
    """For 600 units at 1 and 30 days: the arms of premium and business, and their markups."""
    snapshot = load_snapshot(store.live, store.live.state(), None)
    assert not snapshot.corrupt
    for unit, days in product(range(600), (1, 30)):
        quotes = [_quote(*snapshot.find(name, market), market, b"%d" % unit, days) for name in CABINS]
        yield tuple(zip(*quotes, strict=True))


def _quote(table, is_own, market, unit, days):
    def markup(of):
        return of.matcher.markups[of.matcher.match({"days_to_departure": days}).rule]

    if not (experiment := table.experiment):
        return None, markup(table)
    arm = experiment.assignment.arm(unit if is_own else unit_in_market(market, unit))
    rule = table.matcher.match({"days_to_departure": days}).rule
    return arm, experiment.price(arm, rule, experiment.version and markup(experiment.version))[0]


def smallest_gap(store, market="JFK-LAX"):
    return min(business - premium for _, (premium, business) in pages(store, market))


def periods(store):
    with store.database.transaction() as session:
        return {each.product: each for each in open_periods(session).values()}


def test_tied_products_are_varied_alone_and_together(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 200))
    started = admin.start_experiment(ExperimentStart(**MARKET, vary=0.2, seed=1))
    assert [each.arms for each in started.markets] == [periods(store)[name].arms for name in sorted(CABINS)]
    arms, markups = zip(*pages(store), strict=True)
    assert all(one == other for one, other in arms)
    assert set(markups) == {(100, 200), (120, 240), (80, 160), (120, 200), (80, 200), (100, 240), (100, 160)}
    assert np.corrcoef(np.array(markups, dtype=float).T)[0, 1] < 0.6


@pytest.mark.parametrize("named", [[None], ["premium"], ["business"], ["premium", "business"]])
def test_every_scaled_arm_keeps_the_ladder_after_a_promotion_too(admin, store, named):
    release(admin, cabin("premium", 100, 80), cabin("business", 145, 180))
    for name in named:
        admin.start_experiment(ExperimentStart(**MARKET, product=name, vary=0.25, seed=1))
    assert smallest_gap(store) == 40
    release(admin, cabin("premium", 105, 135))
    assert smallest_gap(store) == 40
    assert len({markups for _, markups in pages(store)}) > 3


def test_a_catch_all_and_a_markets_own_table_keep_the_ladder_in_every_pair_of_arms(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 160, market="*"))
    admin.start_experiment(ExperimentStart(all_markets=True, vary=0.25, seed=1))
    assert smallest_gap(store) == 40
    assert len({arms for arms, _ in pages(store)}) > 6


def test_a_challenger_brings_the_table_that_it_was_judged_with(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 180))
    for policy in judged_together(160, 200, "keep"):
        admin.publish(policy)
    admin.start_experiment(ExperimentStart(**MARKET, product="premium", version=2))
    assert {markups for _, markups in pages(store)} == {(100, 180), (160, 200)}
    admin.stop_experiment(ExperimentScope(**MARKET, product="business"))
    assert {markups for _, markups in pages(store)} == {(100, 180)}
    assert "was judged with a table of business" in admin.audit().entries[0].details


def test_a_challenger_that_breaks_the_ladder_is_refused_or_left_out(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 180))
    admin.publish(cabin("premium", 130))
    admin.publish(cabin("premium", 145))
    with pytest.raises(CannotExperimentError, match=r"version 3 breaks the ladder, business >= premium \+ 40"):
        admin.start_experiment(ExperimentStart(**MARKET, product="premium", version=3))
    admin.start_experiment(ExperimentStart(**MARKET, product="premium", version=2))
    release(admin, cabin("business", 150))
    assert {markups for _, markups in pages(store)} == {(100, 150)}


def test_a_release_tries_a_page_whole_and_anew_if_either_table_is_new(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 180))
    release(admin, *judged_together(160, 200, "keep"), challenge=0.25)
    done = release(admin, *judged_together(160, 210, "keep"), challenge=0.25)
    assert [(each.challenge, each.challenger) for each in done] == [("started", 3)] * 2
    assert {markups for _, markups in pages(store)} == {(100, 180), (160, 210)}


def test_the_live_arm_has_the_live_prices_of_the_whole_page(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 200))
    admin.publish(cabin("business", 260))
    admin.start_experiment(ExperimentStart(**MARKET, product="premium", vary=0.2, seed=1))
    admin.start_experiment(ExperimentStart(**MARKET, product="business", version=2))
    found = list(pages(store))
    assert {markups for arms, markups in found if LIVE_ARM in arms} == {(100, 200)}
    assert {markups for arms, markups in found if arms[0] == ASIDE_ARM} == {(100, 260)}
    admin.stop_experiment(ExperimentScope(**MARKET, product="business"))
    assert ASIDE_ARM not in [arm.name for arm in periods(store)["premium"].arms]


def test_an_arm_that_is_closed_for_one_product_is_closed_for_all_and_stays_so(admin, store):
    release(admin, cabin("premium", 100), cabin("business", 200))
    admin.start_experiment(ExperimentStart(**MARKET, vary=0.2, seed=1))
    before, losing = list(pages(store)), "business -20%, premium -20%"
    admin.close_arms(periods(store)["premium"].id, {losing: "It loses"})
    assert list(pages(store)) == [(("live",) * 2, (100, 200)) if losing in each[0] else each for each in before]
    release(admin, *judged_together(110, 210))
    assert all([arm.name for arm in each.arms if arm.closed] == [losing] for each in periods(store).values())


def test_products_that_are_not_tied_keep_their_own_arms(admin, store):
    release(admin, cabin("premium", 100, config={}), cabin("business", 200, config={}))
    admin.start_experiment(ExperimentStart(all_markets=True, vary=0.2, seed=1))
    assert {arms for arms, _ in pages(store)} == set(product(["live", "-20%", "-10%", "+10%", "+20%"], repeat=2))
