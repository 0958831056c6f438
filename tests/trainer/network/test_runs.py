"""Whole runs on planted networks of thin markets, whose best markups are known."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from coat.cli.terminal.training import run_in_words
from coat.reports.run_report import run_report
from coat_service.wording.evidence import verdict_in_words
from coat_store.policy.matching import Matcher
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.runs.folder import read_run, write_run
from coat_trainer.training.fleet import train
from tests.coat.command import run_coat
from tests.trainer.offers.logs import make_config

CONFIG = make_config(
    "[prices]\ngrid = [30, 40, 50, 60, 70, 80, 90]\n[rules]\nmax_rules = 4",
    features={"cabin": {"type": "category"}, "miles": {"type": "number", "cuts": [3000]}},
)
THIN = [f"R{number}" for number in range(8)]
LIVE = 60


def probability(best, markup):
    """Revenue peaks at the markup `best`."""
    return 0.15 * expit(4 * (1 - 0.8 * markup / best))


def best_markups(business, scale=1.0):
    return scale * np.where(business, 80, 40)


def draw(rows_by_market, best=lambda market, business: best_markups(business), seed=0):
    random, parts = np.random.default_rng(seed), []
    for market, rows in rows_by_market.items():
        business, markup = random.random(rows) < 0.5, random.choice([40, 50, 60, 70, 80], rows)
        columns = {"markup": markup, "accepted": random.random(rows) < probability(best(market, business), markup)}
        cabin = np.where(business, "business", "leisure")
        parts.append(pl.DataFrame(columns | {"cabin": cabin, "market": market, "miles": 500, "fare": 100}))
    return pl.concat(parts).with_columns(quote_propensity=0.2, quote_unit=pl.int_range(pl.len()).cast(pl.String))


def train_on(log, folder, live_markets, config=CONFIG, **options):
    log.write_csv(folder / "log.csv")
    rows = "".join(
        f"{market},1,under 3000,{LIVE}\n{market},2,3000 and over,90\n{market},default,,{LIVE}\n"
        for market in live_markets
    )
    (folder / "live.csv").write_text(f"market,rule,miles,markup\n{rows}")
    live = import_table(folder / "live.csv", CONFIG)
    return train(folder / "log.csv", config, folder / "run", workers=1, refine=live, **options)


def quote(policy, cabin, miles=500):
    matcher = Matcher(policy)
    return float(matcher.markups[matcher.match({"cabin": cabin, "miles": miles}).rule])


def true_uplift(policies):
    best = best_markups(np.array([True, False]))
    markups = np.array([[quote(policy, "business"), quote(policy, "leisure")] for policy in policies])
    return (markups * probability(best, markups)).mean() / (LIVE * probability(best, LIVE)).mean() - 1


@pytest.fixture(scope="module")
def thin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("thin")
    return train_on(draw(dict.fromkeys(THIN, 1_000)), folder, THIN), folder


def test_markets_too_thin_to_prove_a_gain_are_proven_together(thin):
    run, _ = thin
    assert sum(market.live.uplift.low < 0 for market in run.summary.markets) >= 3
    assert {market.recommendation for market in run.summary.markets} == {"promote"}
    assert all(quote(policy, "leisure") < LIVE < quote(policy, "business") for policy in run.policies)
    assert run.summary.fleet.uplift.low < true_uplift(run.policies) < run.summary.fleet.uplift.high


def test_the_networks_verdict_is_explained_and_published(thin, capsys, monkeypatch, tmp_path):
    run, folder = thin
    monkeypatch.chdir(tmp_path)
    assert read_run(folder / "run") == run
    words = "Tested together on held-out offers, the new prices of 8 markets are estimated to gain +"
    assert run_in_words(run, folder).count(words) == run_report(run).count(words) == len(THIN)
    assert run_coat(capsys, "publish", str(folder / "run"), "--promote").out.count("now live") == len(THIN)


def test_resuming_keeps_the_tables_and_tests_them_afresh(thin):
    run, folder = thin
    log = pl.read_csv(folder / "log.csv")
    again = train_on(log, folder, THIN, resume=True)
    assert all(market.resumed for market in again.summary.markets)
    assert again.policies == run.policies
    assert again.summary.fleet == run.summary.fleet
    unproven = next(market.market for market in run.summary.markets if market.live.uplift.low < 0)
    [alone] = train_on(log, folder, THIN, resume=True, markets=[unproven]).summary.markets
    assert alone.resumed
    assert alone.recommendation == "keep"
    assert alone.network is None


def test_a_market_whose_best_markup_is_far_below_any_tried_takes_a_step_that_can_be_proven(tmp_path):
    log = draw({"Far": 30_000, "Near": 3_000}, lambda market, business: 26 if market == "Far" else LIVE)
    far, _ = train_on(log, tmp_path, ["Far", "Near"]).policies
    assert {rule.markup for rule in far.rules} == {40}
    assert far.evidence.recommendation == "promote"


def test_the_national_table_claims_no_gain_in_markets_that_have_their_own(tmp_path):
    run = train_on(draw(dict.fromkeys(THIN[:2], 2_000)), tmp_path, [*THIN[:2], "*"], markets=["*"])
    [shared] = run.policies
    assert quote(shared, "leisure") < LIVE
    assert run.summary.fleet.uplift.high == 0


def test_a_network_that_is_well_priced_keeps_its_prices(tmp_path):
    run = train_on(draw(dict.fromkeys(THIN[:5], 3_000), lambda market, business: LIVE), tmp_path, THIN[:5])
    assert {market.recommendation for market in run.summary.markets} == {"keep"}
    assert run.summary.fleet.uplift.high == 0


@pytest.fixture(scope="module")
def national(tmp_path_factory):
    """All markets are priced by `*`. One is too thin for any table, and in one the two cabins change places."""
    log = draw(
        dict.fromkeys(THIN, 4_000) | {"Tiny": 60, "Odd": 8_000},
        lambda market, business: best_markups(business != (market == "Odd")),
    )
    return train_on(log, tmp_path_factory.mktemp("national"), ["*"])


def test_the_national_table_is_improved_and_only_a_market_that_differs_gets_its_own(national):
    odd, shared = national.policies
    assert (odd.market, shared.market) == ("Odd", "*")
    assert {policy.evidence.recommendation for policy in national.policies} == {"promote"}
    assert quote(shared, "leisure") < LIVE <= quote(shared, "business")
    assert quote(odd, "business") < LIVE < quote(odd, "leisure")
    assert shared.evidence.network.markets == 10


def test_a_national_rule_that_fits_no_logged_offer_keeps_its_markup(national):
    assert quote(national.policies[-1], "leisure", miles=4_000) == 90
    assert quote(national.policies[-1], "business", miles=4_000) == 90


def test_markets_that_are_each_too_thin_for_a_table_still_improve_the_national_one(tmp_path):
    run = train_on(draw({f"R{number}": 190 for number in range(70)}), tmp_path, ["*"])
    [shared] = run.policies
    assert shared.evidence.recommendation == "promote"
    assert run.summary.fleet.uplift.low < true_uplift([shared]) < run.summary.fleet.uplift.high


def with_overrides(**markets):
    return type(CONFIG).model_validate(CONFIG.model_dump(exclude_unset=True) | {"markets": markets})


def test_a_market_whose_own_ceiling_the_national_table_ignores_keeps_its_prices(tmp_path):
    config = with_overrides(Tiny={"prices": {"grid": [50, 60], "ceiling": 60}})
    run = train_on(draw({"A": 8_000, "B": 8_000, "Tiny": 60}), tmp_path, ["*"], config, markets=["*"])
    own, shared = run.policies
    assert (own.market, quote(own, "business")) == ("Tiny", LIVE)
    assert quote(shared, "business") > LIVE
    assert shared.evidence.recommendation == "promote"
    assert "ignores its own settings" in run.summary.markets[0].reason


def test_the_national_tables_rules_for_other_lengths_do_not_bind_a_route(tmp_path):
    config = with_overrides(A={"prices": {"grid": [40, 50, 60, 70], "ceiling": 70, "max_move": 0.2}})
    [own] = train_on(draw({"A": 8_000, "B": 1_000}), tmp_path, ["*"], config, markets=["A"]).policies
    assert (quote(own, "leisure"), quote(own, "business")) == (50, 70)
    assert own.evidence.live.against == import_table(tmp_path / "live.csv", CONFIG).policies[0].content_hash()
    assert not any("live table" in warning for warning in own.evidence.warnings)


def test_a_market_whose_prices_are_right_keeps_them_after_a_rollback_too(tmp_path, capsys, monkeypatch):
    rows = {"A": 15_000, "B": 15_000, "Right": 8_000}
    log = draw(rows, lambda market, business: LIVE if market == "Right" else best_markups(business))
    run = train_on(log, tmp_path, ["*"])
    *_, own, shared = run.policies
    assert (own.market, quote(own, "leisure"), quote(own, "business")) == ("Right", LIVE, LIVE)
    assert quote(shared, "leisure") < LIVE
    assert "It keeps today&#39;s prices" in run_report(run)
    assert train_on(log, tmp_path, ["*"], resume=True).policies == run.policies

    monkeypatch.chdir(tmp_path)
    write_run(import_table(tmp_path / "live.csv", CONFIG), tmp_path / "live", None)
    run_coat(capsys, "publish", "live", "--promote")

    def publish():
        release = json.loads(run_coat(capsys, "publish", "run", "--promote", "--json").out)
        assert "Right" not in {each["market"] for each in release["price_changes"]}
        return {each["market"]: each["promotion"] for each in release["policies"]}["Right"]

    assert publish() == "promoted"
    run_coat(capsys, "rollback", "--run", "run")
    assert publish() == "superseded"
    train_on(log[100:], tmp_path, ["*"])
    assert publish() == "promoted"


def test_a_market_whose_own_table_is_kept_back_is_told_that_the_national_one_reprices_it(tmp_path):
    log = draw({"A": 20_000, "Copied": 400}, lambda market, business: best_markups(business))
    copies = pl.concat([log.filter(market="Copied").with_columns(fare=pl.int_range(100, 500, dtype=pl.Int32))] * 4)
    log = pl.concat([log.filter(market="A"), copies]).with_columns(quote_unit=pl.int_range(pl.len()).cast(pl.String))
    config = with_overrides(Copied={"rules": {"max_rules": 3}})
    advice = {each.market: verdict_in_words(each) for each in train_on(log, tmp_path, ["*"], config).policies}
    assert advice["*"].startswith("Recommendation: promote")
    assert advice["Copied"].startswith("Recommendation: take the new catch-all's prices, because the log's rows")


@pytest.mark.parametrize("cost", [33, 70])
def test_a_thin_market_whose_cost_the_national_table_ignores_keeps_its_prices(tmp_path, cost):
    log = draw({"A": 8_000, "B": 8_000, "Tiny": 100}, lambda market, business: 30)
    log = log.with_columns(cost=cost * (pl.col("market") == "Tiny"))
    config = CONFIG.model_copy(update={"columns": CONFIG.columns.model_copy(update={"cost": "cost"})})
    run = train_on(log, tmp_path, ["*"], config)
    own, shared = run.policies
    assert (own.market, quote(own, "leisure"), quote(shared, "leisure")) == ("Tiny", LIVE, 40)
    assert shared.evidence.recommendation == "promote"
    assert "Markets trained: the catch-all, and 0 of 3." in run_in_words(run, tmp_path)


def test_a_market_in_another_currency_is_named_if_the_new_national_table_would_answer_it(tmp_path):
    config = with_overrides(Paris={"currency": "EUR", "prices": {"grid": [40, 60]}})
    run = train_on(draw({"A": 8_000, "B": 8_000, "Paris": 60}), tmp_path, ["*"], config, markets=["*"])
    assert run.summary.warnings[0].startswith("Paris is in EUR, but the catch-all answers it in USD.")
