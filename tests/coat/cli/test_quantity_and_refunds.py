import json

import numpy as np
import polars as pl
import pytest

from coat_store.policy.evidence import Provenance
from coat_trainer.config.loader import load_config
from coat_trainer.parsing.validation_report import BadCellsError
from coat_trainer.runs.provenance import data_hash
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.trainer.offers.logs import make_config, make_log, offers_of, simulated_log

COLUMNS = {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted"}
CONFIG = make_config(columns=COLUMNS | {"quantity": "qty", "refunded": "undone"})


def test_a_refund_is_no_sale_and_a_blank_quantity_is_one(tmp_path):
    log = make_log(accepted=[*"1110"], qty=["3", "", "0", "2"], undone=["no", "", "yes", ""])
    offers = offers_of(log, tmp_path, CONFIG)["A"]
    assert (offers.accepted.tolist(), offers.quantity.tolist()) == ([True, True, False, False], [3, 1, 0, 0])


@pytest.mark.parametrize(("qty", "undone"), [("0", ""), ("1.5", ""), ("-2", ""), ("two", ""), ("1", "partly")])
def test_a_bad_cell_is_named(tmp_path, qty, undone):
    with pytest.raises(BadCellsError, match=f'line 2, column "{"undone" if undone else "qty"}"'):
        offers_of(make_log(qty=[qty], undone=[undone]), tmp_path, CONFIG)


def test_only_a_quantity_above_one_changes_the_hash(tmp_path):
    plain = data_hash(offers_of(make_log(quantity=["7"]), tmp_path)["A"])
    named = [data_hash(offers_of(make_log(qty=[qty], undone=["0"]), tmp_path, CONFIG)["A"]) for qty in "12"]
    assert [each == plain for each in named] == [True, False]


@pytest.mark.parametrize("role", ["quantity", "refunded"])
def test_neither_may_be_a_feature(role):
    with pytest.raises(ValueError, match=f"columns.{role}"):
        make_config(columns=COLUMNS | {role: "days"})


@pytest.mark.parametrize("name", ["Qty", "seats_bought"])
def test_init_proposes_both_and_makes_neither_a_feature(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    random, log = np.random.default_rng(0), simulated_log(JFK=600)
    seats, refunded = random.integers(1, 4, 600), (random.random(600) < 0.1) & log["accepted"].to_numpy()
    bought = pl.Series(name, seats * log["accepted"].to_numpy())
    log.with_columns(bought, seats=seats, is_refunded=refunded, refundable=seats > 1).write_csv("log.csv")
    assert run_coat(capsys, "init", "log.csv").code == 0
    config = load_config("coat.toml")
    assert (config.columns.quantity, config.columns.refunded) == (name, "is_refunded")
    assert list(config.features) == ["cabin", "days", "seats", "refundable"]


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
def test_evaluate_counts_them(admin, tmp_path, capsys):
    features = {"days_to_departure": {"type": "number"}, "fare_class": {"type": "category"}}
    config = CONFIG.model_dump(mode="json") | {"features": features}
    admin.publish(make_policy(market="A", provenance=Provenance(software="tests", config=config)))
    log = make_log(
        accepted=[*"1110"], qty=[*"3120"], undone=[*"0010"], days_to_departure=[*"1111"], fare_class=[*"YYYY"]
    )
    log.write_csv(tmp_path / "log.csv")
    result = run_coat(capsys, "evaluate", "--market", "A", "--version", 1, tmp_path / "log.csv", "--json")
    observed = json.loads(result.out)["markets"][0]["observed"]
    assert (observed["sales"], observed["revenue"], observed["sale_yield"]) == (2, 50, 100)
