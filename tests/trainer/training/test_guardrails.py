"""Trains on a simulated log, and verifies each business rule on the prices that the policy quotes."""

import json
import subprocess
import sys
import tomllib
from itertools import product

import numpy as np
import polars as pl
import pytest

import coat
from coat_store.policy.matching import Matcher
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS

CONFIG = """
[columns]
markup = "markup"
accepted = "accepted"

[features]
days_to_departure = { type = "number", cuts = [7, 30] }
fare_class = { type = "category" }
trip_type = { type = "category" }

[prices]
grid = [50, 60, 70, 80, 90, 100, 110, 120]

[rules]
max_rules = 8
"""
DAYS, CLASSES, TRIPS = (0, 7, 30), ("Y", "M", "V"), ("one_way", "round_trip")


@pytest.fixture(scope="module")
def log():
    return draw_log(WORLDS["smooth"], 5000).filter(pl.col("fare_class").is_in(CLASSES))


@pytest.fixture(scope="module")
def train(log, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guardrails")
    log.write_csv(folder / "log.csv")

    def train(more):
        config = coat.Config.model_validate(tomllib.loads(CONFIG + more))
        run = coat.train(folder / "log.csv", config, folder / "run", workers=1)
        assert run.policies, run.summary.markets[0].reason
        return run.policies[0]

    return train


@pytest.fixture(scope="module")
def free(train):
    return train("")


def on_grid(policy):
    """Days x fare classes x trip types."""
    names = ("days_to_departure", "fare_class", "trip_type")
    grid = pl.DataFrame(list(product(DAYS, CLASSES, TRIPS)), schema=names, orient="row")
    return quoted(policy, grid)["quote"].to_numpy().reshape(3, 3, 2)


def quoted(policy, bookings):
    matcher = Matcher(policy)
    rules = [matcher.match(booking).rule for booking in bookings.iter_rows(named=True)]
    assert None not in rules
    return bookings.with_columns(rule=pl.Series(rules), quote=pl.Series([float(matcher.markups[n]) for n in rules]))


def standing(policy, name):
    return next(each for each in policy.evidence.constraints if each.name.startswith(name))


def test_a_limit_holds_on_its_subset(train, free, log):
    policy = train("""
        [[limits]]
        metric = "price_increases"
        max = 0.2
        where = { fare_class = ["Y", "M"], days_to_departure = { below = 30 } }
    """)
    subset = log.filter(pl.col("fare_class") != "V", pl.col("days_to_departure") < 30)
    before, after = ((quoted(each, subset)["quote"] > subset["markup"]).mean() for each in (free, policy))
    assert after <= 0.2 < before
    assert (standing(policy, "limits[1]").value, standing(policy, "limits[1]").binds) == (pytest.approx(after), True)


def test_a_per_rule_limit_and_min_bookings_hold_in_every_rule(train, free, log):
    policy = train('min_bookings = 200\n[[limits]]\nmetric = "price_decreases"\nmax = 0.3\nper_rule = true')
    share = (pl.col("quote") < pl.col("markup")).mean().alias("share")
    before, after = (quoted(each, log).group_by("rule").agg(share, pl.len()) for each in (free, policy))
    assert after["share"].max() <= 0.3 < before["share"].max()
    assert after["len"].min() >= 200


@pytest.mark.parametrize("per_rule", [False, True])
def test_a_conversion_band_is_round_the_logged_conversion(train, log, per_rule):
    policy = train(f'[[limits]]\nmetric = "conversion"\nwithin = 0.05\nper_rule = {json.dumps(per_rule)}')
    expected = dict(enumerate((rule.evidence.expected_conversion for rule in policy.rules), 1))
    rows = quoted(policy, log).with_columns(expected=pl.col("rule").replace_strict(expected))
    for part in rows.partition_by("rule") if per_rule else [rows]:
        assert part["expected"].mean() == pytest.approx(part["accepted"].mean(), rel=0.05)


def test_monotone_and_relations_hold_on_the_whole_grid(train, free):
    policy = train("""
        [[monotone]]
        feature = "days_to_departure"
        markup = "rises"
        [[relations]]
        feature = "trip_type"
        this = "one_way"
        that = "round_trip"
        ratio = 1.1
        gap = 5
    """)
    for markups, obeys in ((on_grid(free), False), (on_grid(policy), True)):
        assert (np.diff(markups, axis=0) >= 0).all() == obeys
        assert (markups[..., 0] >= 1.1 * markups[..., 1] + 5 - 1e-9).all() == obeys


def test_allowed_and_reserved_markups_hold_on_the_whole_grid(train, free):
    policy = train("""
        [[allowed]]
        where = { fare_class = ["Y"] }
        markups = [50, 60]
        [[reserved]]
        where = { days_to_departure = { at_least = 30 } }
        min = 80
    """)
    for markups, obeys in ((on_grid(free), False), (on_grid(policy), True)):
        assert (markups[:, 0] <= 60).all() == obeys
        assert (markups[:2] < 80).all() == obeys


def test_features_are_kept_apart_or_together(train):
    policy = train("""
        never_together = [["fare_class", "days_to_departure"]]
        always_together = [["days_to_departure", "trip_type"]]
    """)
    tested = {frozenset(rule.when) for rule in policy.rules}
    assert tested in ({frozenset({"fare_class"})}, {frozenset({"days_to_departure", "trip_type"})})


def test_a_constraint_with_nothing_to_act_on_gets_a_warning(train, free):
    policy = train("""
        [[limits]]
        metric = "conversion"
        max = 0.01
        where = { fare_class = ["Z"] }
        [[relations]]
        feature = "trip_type"
        this = "open_jaw"
        that = "one_way"
        [[reserved]]
        where = { fare_class = ["Y"] }
        markups = [55]
    """)
    warnings = " ".join(policy.evidence.warnings)
    assert 'limits[1] (conversion) names fare_class "Z"' in warnings
    for name in ("limits[1] (conversion)", "relations[1] (trip_type)", "reserved[1]"):
        assert f"{name} has no effect" in warnings
    assert (on_grid(policy) == on_grid(free)).all()


def test_an_infeasible_market_names_its_conflict_and_exits_with_1(log, tmp_path):
    clash = """
        [[allowed]]
        where = { fare_class = ["Y"] }
        min = 100
        [[allowed]]
        where = { trip_type = ["one_way"] }
        max = 60
    """
    log.write_csv(tmp_path / "log.csv")
    (tmp_path / "coat.toml").write_text(CONFIG + clash)
    command = [sys.executable, "-m", "coat", "train", "log.csv", "--config", "coat.toml", "--out", "run", "--json"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    [market] = json.loads(result.stdout)["markets"]
    assert (result.returncode, market["status"]) == (1, "infeasible")
    assert "allowed[1] and allowed[2] cannot all be met" in market["reason"]
