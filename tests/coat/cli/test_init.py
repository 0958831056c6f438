import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from coat_trainer.config.loader import load_config, parse_config
from coat_trainer.runs.folder import read_run
from coat_trainer.scaling import scale_table
from tests.coat.command import run_coat
from tests.trainer.offers.logs import make_log, simulated_log


def test_the_guess_trains_as_it_stands_and_tests_only_what_it_should(init, capsys):
    row = pl.int_range(600)
    log = simulated_log(A=600).with_columns(
        booking_id=row // 2,
        customerId=row % 7,
        gender=row % 2,
        contact=pl.format("{}@example.com", row % 3),
        seat_given=pl.when("accepted").then(pl.lit("2A")),
        loyalty_tier=row % 3,
        booked_on=pl.date(2026, 1, 1 + row % 28),
        **{'Day "out"': pl.Series(np.resize(["TUE", "MON"], 600))},
    )
    assert init(log).code == 0
    config = load_config("coat.toml")
    assert config.columns.model_dump(exclude_none=True) == {
        **{role: role for role in ("market", "fare", "markup", "accepted")},
        "date": "booked_on",
        "group": "booking_id",
    }
    types = {name: feature.type for name, feature in config.features.items()}
    assert types == {"cabin": "category", "days": "number", 'Day "out"': "ordered"}
    assert config.demand.context == ("loyalty_tier",)
    trained = run_coat(capsys, "train", "log.csv", "--config", "coat.toml", "--out", "run", "--json")
    assert json.loads(trained.out)["markets"][0]["status"] == "trained"


@pytest.mark.parametrize(
    ("markups", "currency", "endings"),
    [
        ([49, 59, 99] * 10 + [50], "USD", "9"),
        ([49], "USD", "9"),
        ([19.99, 24.99, -4.99, 0], "EUR", "0.99"),
        ([45, 49, 55, 59], "USD", "5 9"),
        ([4980, 5980, 12980], "JPY", "980"),
        ([2.95, 3.95], "KWD", "0.95"),
        ([49, 59, 60, 72], "USD", ""),
        ([30, 50, 70, 90], "USD", ""),
        ([190], "USD", ""),
    ],
)
def test_an_ending_of_nearly_all_markups_is_proposed(init, markups, currency, endings):
    log = simulated_log(A=124).with_columns(markup=np.resize(np.array(markups, dtype=float), 124))
    assert init(log, "--currency", currency).code == 0
    assert list(map(str, load_config("coat.toml").prices.endings)) == endings.split()


def test_a_market_in_another_currency_gets_its_own_endings(init):
    log = simulated_log(A=200, B=100)
    in_yen = pl.col("market") == "B"
    markup = pl.when(in_yen).then(pl.col("markup") * 100).otherwise(pl.col("markup") - 0.01)
    init(log.with_columns(markup=markup, currency=pl.when(in_yen).then(pl.lit("JPY")).otherwise(pl.lit("EUR"))))
    config = load_config("coat.toml")
    assert [list(map(str, config.for_market(market).prices.endings)) for market in "AB"] == [["0.99"], []]


def test_a_log_that_ends_in_9_gives_a_table_and_arms_that_do(init, capsys):
    init(simulated_log(A=600).with_columns(pl.col("markup") * 2 - 1))
    assert run_coat(capsys, "train", "log.csv", "--config", "coat.toml", "--out", "run").code == 0
    [policy] = read_run(Path("run")).policies
    live, dearer, cheaper = (scale_table(policy, Decimal(scale)).markups for scale in ("0", "0.2", "-0.2"))
    assert {markup % 10 for markup in (*live, *dearer, *cheaper)} == {9}
    assert cheaper < live < dearer


def test_the_guardrails_are_valid_once_uncommented(init, tmp_path):
    init(simulated_log(A=200))
    head, _, guardrails = (tmp_path / "coat.toml").read_text().partition("# Guardrails")
    config = parse_config(head + "#" + re.sub(r"(?m)^# (?=[a-z\[])", "", guardrails), "config")
    assert (len(config.limits), config.monotone[0].feature) == (3, "days")


@pytest.mark.parametrize(
    ("money", "roles"),
    [
        ({"fare": 200, "upgrade_price": 260}, {"fare": "fare", "price": "upgrade_price"}),
        ({"fare": 200, "bag_price": 30}, {"fare": "fare", "markup": "bag_price"}),
        ({"flex_fare": 260, "saver_fare": 200}, {"fare": "saver_fare", "price": "flex_fare"}),
        ({"rate": 7}, {"markup": "rate"}),
    ],
)
def test_a_price_is_told_from_a_markup(init, money, roles):
    init(pl.DataFrame({"sold": ["yes", "no"]}).with_columns(**money))
    assert load_config("coat.toml").columns.model_dump(exclude_none=True) == roles | {"accepted": "sold"}


@pytest.mark.parametrize(
    ("log", "flag", "value"),
    [
        (make_log().rename({"accepted": "flag"}), "--accepted", "flag"),
        (make_log().rename({"markup": "extra"}), "--markup", "extra"),
        (make_log(markup=["1,234"]), "--decimal", ","),
        (make_log(date=["03/04/2026"]), "--date-order", "mdy"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for(init, tmp_path, log, flag, value):
    refused = init(log)
    assert (refused.code, flag in refused.err, (tmp_path / "coat.toml").exists()) == (2, True, False)
    assert init(log, flag, value).code == 0


def test_every_missing_role_is_asked_for_at_once(init):
    refused = init(pl.DataFrame({"hash": [-(2**62)], "city": ["Paris"]}))
    assert ("--accepted" in refused.err, "--markup" in refused.err) == (True, True)


def test_an_existing_config_is_replaced_only_by_force(init, tmp_path):
    (tmp_path / "coat.toml").write_text("mine")
    assert (init(make_log()).code, (tmp_path / "coat.toml").read_text()) == (2, "mine")
    assert init(make_log(), "--force").code == 0


def test_a_key_that_the_reader_needs_is_asked_for_as_a_flag(capsys, tmp_path):
    refused = run_coat(capsys, "init", f"sqlite:///{tmp_path / 'log.db'}", "--out", tmp_path / "coat.toml")
    assert (refused.code, "Set --query" in refused.err) == (2, True)


def test_without_a_market_column_it_names_candidates_and_the_flag(init, tmp_path):
    log = simulated_log(North=100, South=100, West=100).rename({"market": "province"})
    for advice in (init(log).err, (tmp_path / "coat.toml").read_text()):
        assert "--force --market COLUMN" in advice
        assert 'Candidates: "province", "cabin".' in advice
    assert init(log, "--force", "--market", "province").err == ""
    config = load_config("coat.toml")
    assert (config.columns.market, list(config.features)) == ("province", ["cabin", "days"])
