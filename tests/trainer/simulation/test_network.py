import tomllib

import numpy as np
import polars as pl
import pytest

from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_trainer.config.config import Config
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.network_shapes import SHAPES, draw_routes
from coat_trainer.simulation.worlds import best_markups, draw_network, evaluate, score


@pytest.mark.parametrize(
    ("shape", "take_up", "share"),
    [
        ("own_form", 0.05, 0.85),
        ("linear", 0.03, 0.85),
        ("choked", 0.03, 0.85),
        ("two_types", 0.03, 0.85),
        ("mixed", 0.05, 0.85),
        ("well_priced", 0.05, 0.99),
    ],
)
def test_few_buy_and_the_national_table_earns_its_share_of_the_best(shape, take_up, share):
    network = draw_routes(SHAPES[shape], 20, seed=1)
    log = network.draw_log(10_000, vary_share=0)
    assert log["accepted"].mean() == pytest.approx(take_up, abs=0.015)
    assert score(network.world, log, log["markup"].to_numpy()).share == pytest.approx(share, abs=0.04)


def test_traffic_falls_with_rank():
    log = draw_routes(SHAPES["own_form"], 3).draw_log(1100)
    assert dict(log["market"].value_counts().rows()) == {"R1": 600, "R2": 300, "R3": 200}


def test_each_flight_has_one_markup_whose_propensity_is_its_frequency():
    network = draw_routes(SHAPES["own_form"], 8)
    log = network.draw_log(60_000)
    assert 20 < log.select(pl.len().over("quote_unit").mean()).item() < 60
    flights = log.with_columns(usual=network.world.logging_markup).unique(["quote_unit", "markup"])
    assert flights["quote_unit"].is_unique().all()
    assert (flights["markup"] / flights["usual"]).is_between(0.7, 1.3).all()
    frequency = pl.len().over("usual", "markup") / pl.len().over("usual")
    assert flights.select((frequency - pl.col("quote_propensity")).abs().mean()).item() < 0.02


def test_a_flight_is_as_busy_in_one_week_as_in_the_next():
    network = draw_routes(SHAPES["own_form"], 1)
    log = network.draw_log(5000).with_columns(
        fare_class=pl.lit("Y"), loyalty_tier=pl.lit("gold"), channel=pl.lit("app")
    )
    log = log.with_columns(participation=network.world.participation)
    assert log.select(pl.col("participation").n_unique().over("quote_unit").max()).item() == 1
    assert log["participation"].std() / log["participation"].mean() == pytest.approx(12**-0.5, abs=0.03)


def test_early_bookers_pay_most_on_an_outlier_of_the_mixed_network_and_least_on_its_neighbour():
    network = draw_routes(SHAPES["mixed"], 3)
    log = network.draw_log(3000)
    log = log.with_columns(best=best_markups(network.world, log))
    slopes = dict(log.group_by("market").agg(pl.corr("best", "days_to_departure")).rows())
    assert slopes["R2"] < 0 < slopes["R3"]


def test_the_national_table_and_its_copies_import_and_quote_the_usual_markups(tmp_path):
    network = draw_routes(SHAPES["own_form"], 12)
    log, config = network.draw_log(500), Config.model_validate(tomllib.loads(network.config_text()))
    for table, markets in (network.table, {"*"}), (network.table_for_each_route(), set(log["market"])):
        table.write_csv(tmp_path / "today.csv")
        policies = import_table(tmp_path / "today.csv", config).policies
        assert {policy.market for policy in policies} == markets
        quoted = match_rows(Matcher(policies[0]), log)["quoted_markup"].cast(float)
        assert quoted.to_list() == evaluate(network.world.logging_markup, log).tolist()


def test_markets_share_their_seasons_in_different_degrees():
    def weekly_chances(world):
        log = draw_log(world, 52_000, weeks=range(26))
        week = (log["booked_on"] - log["booked_on"].min()).dt.total_days().to_numpy() // 7
        return np.bincount(week, world.purchase_probability(log, np.array(80.0))) / np.bincount(week)

    probabilities = np.log([weekly_chances(world) for world in draw_network(6, 26, np.random.default_rng(0))])
    assert np.corrcoef(probabilities).min() > 0.5
    swings = probabilities.std(axis=1)
    assert swings.max() > 1.3 * swings.min()
