"""Training a page's products together, judged by the true demand of simulated worlds."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.page_worlds import WORLDS, nested_logit
from benchmarks.pages import live_tables, train_on
from coat_store.policy.ladder import PageTerms, breaches

CABINS = WORLDS["nested logit"]
BOOKINGS = CABINS.draw_bookings(500, np.random.default_rng(0))


def trained(world, folder, log=None, config=None):
    log = world.draw_log(30_000, 1) if log is None else log
    return train_on(log, config or world.config(), live_tables(world, folder), folder)


def true_gain(world, policies):
    new, old = (
        world.revenue(BOOKINGS, each).mean() for each in (world.priced(policies, BOOKINGS), world.today(BOOKINGS))
    )
    return new / old - 1


def assert_keeps_the_ladder(policies):
    for upper in policies:
        for rung in PageTerms.of(upper).ladder:
            lower = [each for each in policies if (each.product, each.market) == (rung.lower, upper.market)]
            assert not (lower and rung.upper == upper.product and list(breaches(rung, *lower, upper)))


@pytest.mark.parametrize("name", ["nested logit", "sold out", "three tiers", "complement"])
def test_the_total_gains_what_is_claimed(tmp_path, name):
    world = WORLDS[name]
    run = trained(world, tmp_path)
    claim, gain = run.summary.fleet.uplift, true_gain(world, run.policies)
    assert gain > 0.08
    assert 0 < claim.low <= gain <= claim.high
    assert [each.product for each in run.summary.markets] == sorted(world.old)
    assert len({each.evidence.page.id for each in run.policies}) == 1
    evidence = run.policies[0].evidence
    parts = sum(each.gain.estimate for each in evidence.page.parts)
    assert parts == pytest.approx(claim.estimate * world.revenue(BOOKINGS, world.today(BOOKINGS)).mean(), rel=0.1)
    diverted = sum(each.diversion or 0 for each in evidence.page.parts)
    assert -1 < diverted < 0 if world.may_buy_both else 0.3 < diverted <= 1.001
    assert_keeps_the_ladder(run.policies)


def test_prices_that_are_jointly_best_are_kept(tmp_path):
    run = trained(WORLDS["already best"], tmp_path)
    assert {each.recommendation for each in run.summary.markets} == {"keep"}


def test_unrelated_products_get_the_tables_that_they_would_get_alone(tmp_path):
    world = WORLDS["unrelated"]
    log, live = world.draw_log(30_000, 1), live_tables(world, tmp_path)
    alone = [
        train_on(log.filter(product=each.product), world.config(each.product), [each], tmp_path).policies[0]
        for each in live
    ]
    together = trained(world, tmp_path, log).policies
    assert np.abs(world.priced(together, BOOKINGS) / world.priced(alone, BOOKINGS) - 1).mean() < 0.03
    assert not any(part.diversion for each in together for part in each.evidence.page.parts)


def log_of_pairs(world, pairs, count=40_000):
    """Each flight has one of these pairs of markups."""
    random, flight = np.random.default_rng(2), np.arange(count) // 20
    bookings, markups = world.draw_bookings(count, random), np.array(pairs, dtype=float)[flight % len(pairs)].T
    shared = bookings.with_columns(cart=np.arange(count), quote_unit=flight, quote_propensity=1 / len(pairs))
    return pl.concat(
        shared.with_columns(product=pl.lit(name), markup=own, accepted=sold.astype(int))
        for name, own, sold in zip(world.old, markups, world.sell(bookings, markups, random), strict=True)
    )


def test_a_markup_that_gives_the_others_away_misleads_neither_the_prices_nor_the_claim(tmp_path):
    world = replace(CABINS, chances=nested_logit([115, 200], 0.2))
    run = trained(world, tmp_path, log_of_pairs(world, [(100, 180), (120, 215), (80, 145), (110, 160), (90, 200)]))
    claim, gain = run.summary.markets[0].live.uplift, true_gain(world, run.policies)
    assert gain > 0.05
    assert claim.low <= gain <= claim.high


def test_markups_that_always_moved_together_draw_a_warning_and_no_false_claim(tmp_path):
    run = trained(CABINS, tmp_path, log_of_pairs(CABINS, [(80, 145), (90, 160), (100, 180), (110, 200), (120, 215)]))
    market = run.summary.markets[0]
    assert any("moved together" in each for each in market.warnings)
    assert market.recommendation == "keep" or true_gain(CABINS, run.policies) > 0


def test_a_ladder_that_no_table_can_keep_is_named(tmp_path):
    config = CABINS.config() + "[products.premium.prices]\nfloor = 100\n[products.business.prices]\nceiling = 130\n"
    run = train_on(CABINS.draw_log(6_000, 1), config, None, tmp_path)
    assert not run.policies
    assert all("ladder[1]" in each.reason for each in run.summary.markets)


def test_each_product_keeps_its_own_constraints(tmp_path):
    own = "[products.premium.rules]\nmax_rules = 1\n[products.business.prices]\nendings = [9]\nceiling = 190\n"
    business, premium = train_on(CABINS.draw_log(10_000, 1), CABINS.config() + own, None, tmp_path).policies
    assert len(premium.rules) == 1
    assert all(rule.markup % 10 == 9 and rule.markup <= 190 for rule in business.rules)
    assert_keeps_the_ladder([business, premium])


def test_thin_routes_share_catch_alls_that_keep_the_ladder(tmp_path):
    log = CABINS.draw_log(40_000, 1).with_columns(market=pl.format("R{}", pl.col("quote_unit") % 20))
    live = [each.model_copy(update={"market": "*"}) for each in live_tables(CABINS, tmp_path)]
    run = train_on(log, CABINS.config(), live, tmp_path)
    national = [each for each in run.policies if each.market == "*"]
    claim, gain = run.summary.fleet.uplift, true_gain(CABINS, national)
    assert gain > 0.08
    assert 0 < claim.low <= gain <= claim.high
    assert_keeps_the_ladder(run.policies)
