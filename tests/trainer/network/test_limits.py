"""Limits over a planted network of cheap and dear routes, checked by pricing its log and by brute force."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from coat.cli.terminal.training import run_in_words
from coat.reports.run_report import run_report
from coat_store.errors import InputError
from coat_trainer.network.allocation import Option, allocate
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.runs.folder import read_run
from coat_trainer.training.fleet import train
from tests.trainer.network.test_runs import quote
from tests.trainer.offers.logs import make_config

GRID = [30, 40, 50, 60, 70, 80, 90, 100]
BEST = {"Cheap": (35, 50), "Middle": (50, 70), "Dear": (85, 100), "Tiny": (50, 70)}
CABINS = ("leisure", "business")
ROWS = {"Cheap": 3_000, "Middle": 3_000, "Dear": 3_000, "Tiny": 100}


def probability(market, cabin, markup):
    return (0.8 if market == "Dear" else 0.4) * expit(4 * (1 - 0.8 * markup / BEST[market][CABINS.index(cabin)]))


def config(*limits, more=""):
    tables = "".join(f'[[limits]]\nscope = "network"\n{limit}\n' for limit in limits)
    return make_config(f"[prices]\ngrid = {GRID}\n{tables}{more}", features={"cabin": {"type": "category"}})


def cap(most):
    return f'metric = "mean_markup"\nmax = {most}'


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    random, parts, file = np.random.default_rng(0), [], tmp_path_factory.mktemp("limits") / "log.csv"
    for market, cabin in product(ROWS, CABINS):
        markup = random.choice(GRID, ROWS[market] // 2)
        accepted = random.random(len(markup)) < probability(market, cabin, markup)
        parts.append(pl.DataFrame({"markup": markup, "accepted": accepted, "cabin": cabin, "market": market}))
    rows = pl.concat(parts).with_columns(fare=100, quote_propensity=1 / len(GRID))
    rows.with_columns(quote_unit=pl.int_range(pl.len()).cast(pl.String)).write_csv(file)
    return file


def table(folder, markups):
    rows = "".join(f"{market},1,{markup}\n{market},default,{markup}\n" for market, markup in markups.items())
    (folder / "table.csv").write_text(f"market,rule,markup\n{rows}")
    return folder / "table.csv"


def trained(log, folder, settings, live, **options):
    live = import_table(table(folder, live), config())
    return train(log, settings, folder / "run", workers=1, refine=live, **options)


def prices(run, live, *, force=False):
    """By market and cabin, once the run is published."""
    new = {each.market: each for each in run.policies if force or each.evidence.recommendation == "promote"}
    found = {}
    for market, cabin in product(ROWS, CABINS):
        name = market if market in new or market in live else "*"
        found[market, cabin] = quote(new[name], cabin) if name in new else live[name]
    return found


def mean(markups, figure=lambda market, cabin, markup: markup):
    values = [figure(*key, markup) for key, markup in markups.items()]
    return np.average(values, weights=[ROWS[market] for market, _ in markups])


def revenue(market, cabin, markup):
    return markup * probability(market, cabin, markup)


def best_revenue(obeys):
    """By brute force, with Tiny at 50. `obeys` takes the markups and the probabilities, as tables x segments."""
    keys = list(product(ROWS, CABINS))
    markups = np.array(list(product(*[GRID] * 6, [50], [50])))
    sold = np.column_stack([probability(*key, column) for key, column in zip(keys, markups.T, strict=True)])
    return (markups * sold @ WEIGHTS)[obeys(markups, sold)].max()


WEIGHTS = np.repeat(list(ROWS.values()), 2) / (2 * sum(ROWS.values()))
AT_50 = dict.fromkeys(ROWS, 50)


@pytest.fixture(scope="module")
def capped(log, tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    return trained(log, folder, config(cap(52)), AT_50), folder


def test_a_cap_is_shared_out_nearly_as_well_as_by_brute_force(capped):
    markups = prices(capped[0], AT_50)
    assert mean(markups) <= 52
    assert mean(markups, revenue) > 0.985 * best_revenue(lambda markups, _: markups @ WEIGHTS <= 52)
    each_alone = best_revenue(lambda markups, _: (markups.reshape(-1, 4, 2).mean(axis=2) <= 52).all(axis=1))
    assert mean(markups, revenue) > 1.1 * each_alone


def test_the_limit_is_reported_with_its_shadow_price(capped):
    run, folder = capped
    [limit] = read_run(folder / "run").summary.limits
    assert limit.value == pytest.approx(mean(prices(run, AT_50)))
    assert limit.binds
    low, high = (best_revenue(lambda markups, _, most=most: markups @ WEIGHTS <= most) for most in (49, 55))
    assert limit.shadow_price == pytest.approx((high - low) / 6, rel=0.4)
    assert "It binds: loosening it by" in run_in_words(run, folder)
    assert "It binds: loosening it by" in run_report(run)
    assert not any("--force" in warning for market in run.summary.markets for warning in market.warnings)


def test_resuming_gives_the_same_tables(capped, log):
    run, folder = capped
    again = trained(log, folder, config(cap(52)), AT_50, resume=True)
    assert again.policies == run.policies
    assert sum(market.resumed for market in again.summary.markets) == 3


def test_a_limit_that_does_not_bind_changes_no_table(log, tmp_path):
    free, loose = (trained(log, tmp_path, each, AT_50, markets=["Dear"]) for each in (config(), config(cap(70))))
    assert loose.policies[0].rules == free.policies[0].rules
    assert not loose.summary.limits[0].binds


def test_a_sales_target_and_a_cap_on_some_bookings_hold_together(log, tmp_path):
    limits = 'metric = "conversion"\nmin = 0.41', cap(55) + '\nwhere = { cabin = ["business"] }'
    markups = prices(trained(log, tmp_path, config(*limits), AT_50), AT_50)
    assert mean(markups, probability) > 0.40
    assert mean({key: markup for key, markup in markups.items() if key[1] == "business"}) <= 55
    best = best_revenue(lambda markups, sold: (sold @ WEIGHTS >= 0.41) & (2 * markups[:, 1::2] @ WEIGHTS[1::2] <= 55))
    assert mean(markups, revenue) > 0.97 * best


def test_a_market_that_is_not_recommended_counts_at_its_live_table(log, tmp_path):
    """Cheap's rows are repeated, which bars its table, and so it frees nothing for Dear."""
    rows = pl.read_csv(log).drop("quote_unit").with_columns(fare=100 + pl.int_range(pl.len()) / 100)
    pl.concat([rows, *[rows.filter(market="Cheap").head(1_000)] * 3]).write_csv(tmp_path / "log.csv")
    run = trained(tmp_path / "log.csv", tmp_path, config(cap(52)), AT_50)
    assert {each.market: each.recommendation for each in run.summary.markets}["Cheap"] == "keep"
    assert 50 < run.summary.limits[0].value <= 52
    assert run.summary.limits[0].if_forced <= 52


def test_tables_that_obey_a_new_limit_and_earn_less_need_force(log, tmp_path):
    live = {"Cheap": 40, "Middle": 60, "Dear": 90, "Tiny": 50}
    run = trained(log, tmp_path, config(cap(42)), live)
    assert prices(run, live) == {(market, cabin): live[market] for market, cabin in product(ROWS, CABINS)}
    assert mean(prices(run, live, force=True)) <= 42
    assert any("above 42" in warning and "--force" in warning for warning in run.summary.warnings)


def test_the_national_table_and_the_routes_that_leave_it_obey_together(log, tmp_path):
    markups = prices(trained(log, tmp_path, config(cap(52)), {"*": 50, "Cheap": 50}), {"*": 50, "Cheap": 50})
    assert mean(markups) <= 52
    assert mean(markups, revenue) > 0.97 * best_revenue(lambda markups, _: markups @ WEIGHTS <= 52)


def test_an_impossible_limit_names_the_nearest_value(log, tmp_path):
    """Only Dear is trained, and it may not go below 60."""
    settings = config(cap(40), more='[markets.Dear]\nlimits = [{ metric = "mean_markup", min = 60 }]')
    [market] = trained(log, tmp_path, settings, AT_50, markets=["Dear"]).summary.markets
    assert market.status == "infeasible"
    nearest = round(50 + 10 * ROWS["Dear"] / sum(ROWS.values()), 4)
    assert f"limits[1] (mean_markup over the network) can come no nearer than {nearest}" in market.reason


def test_an_import_is_checked_over_all_its_markets_together(log, tmp_path):
    file = table(tmp_path, {"Cheap": 30, "Dear": 90})
    assert import_table(file, config(cap(60)), log).policies
    with pytest.raises(InputError, match=r"over the network\) is 60, above 59"):
        import_table(file, config(cap(59)), log)
    assert "Not checked, without --data" in import_table(file, config(cap(59))).summary.markets[0].warnings[0]


def test_the_config_keeps_a_networks_limit_from_rules_and_overrides():
    with pytest.raises((InputError, ValueError), match="remove per_rule"):
        config(cap(50) + "\nper_rule = true")
    with pytest.raises((InputError, ValueError), match="holds for all markets; move it up"):
        config(more='[markets.A]\nlimits = [{ metric = "mean_markup", max = 9, scope = "network" }]')
    settings = config(cap(50), more='[markets.A]\nlimits = []\n[markets.B]\ncurrency = "EUR"\nprices.grid = [9]')
    assert settings.for_market("A").limits == settings.limits
    assert settings.for_market("B").limits == ()
    assert "scope" not in make_config(f"[[limits]]\n{cap(50)}").model_dump_json()


@pytest.mark.parametrize("seed", range(5))
def test_quotas_fit_the_room_and_allow_nearly_the_best_choice(seed):
    random, use = np.random.default_rng(seed), np.arange(1.0, 7)
    earnings = {name: random.uniform(1, 3) * use * np.exp(-use / random.uniform(3, 9)) for name in "ABCDE"}

    def option(name, multipliers):
        at = (earnings[name] - multipliers[0] * use).argmax()
        return Option(earnings[name][at], use[at : at + 1])

    menus = {name: [option(name, [0])] for name in earnings}
    quotas = allocate(menus, np.array([14.5]), np.ones(1), lambda at: {name: option(name, at) for name in menus}).quotas
    assert sum(quotas.values()) == pytest.approx(14.5)
    choices = (each for each in product(range(6), repeat=5) if use[list(each)].sum() <= 14.5)
    best = max(sum(curve[at] for curve, at in zip(earnings.values(), each, strict=True)) for each in choices)
    assert sum(earnings[name][use <= quota + 1e-9].max() for name, quota in quotas.items()) > 0.99 * best
