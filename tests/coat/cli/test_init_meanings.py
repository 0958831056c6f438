"""What `coat init` makes of weights, ages and outcomes, whose names can mislead."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from coat_trainer.config.loader import load_config
from coat_trainer.config_inference.column_profiles import ColumnProfile
from coat_trainer.offers.reading.outcome_names import means_no_sale
from tests.coat.command import run_coat
from tests.trainer.offers.logs import simulated_log

LOG = simulated_log(A=1500).drop("fare")
SOLD = pl.col("accepted")
SAMPLED = LOG.with_columns(x=pl.when(SOLD).then(1).otherwise(10))
COUNTED = LOG.group_by(LOG.columns).len("x").sort(LOG.columns)
PARTIES = LOG.with_columns(x=np.random.default_rng(1).integers(1, 5, len(LOG)))
BAGS = LOG.with_columns(x=np.random.default_rng(1).uniform(5, 32, len(LOG)).round(1))


@pytest.mark.parametrize(
    ("log", "name"),
    [
        *((SAMPLED, name) for name in ("sample_weight", "weight", "w", "refusal_weight")),
        *((COUNTED, name) for name in ("count", "n", "offers", "Impressions", "freq", "n_offers", "weight")),
        (SAMPLED.with_columns(x=pl.col("x") / 7), "wt"),
        (COUNTED.with_row_index("row").with_columns(revenue=pl.col("x") * pl.col("markup") * SOLD), "count"),
        (LOG.group_by("market", "markup", "accepted").len("x"), "n"),
        (BAGS, "SamplingWeight"),
    ],
)
def test_a_weight_is_found_and_named(init, log, name):
    result = init(log.rename({"x": name}))
    assert f'as many offers as "{name}" says' in result.out
    assert load_config("coat.toml").columns.weight == name
    assert name not in load_config("coat.toml").features


@pytest.mark.parametrize(
    ("log", "name", "is_doubted"),
    [
        (BAGS, "bag_weight", False),
        (BAGS, "weight_kg", False),
        (PARTIES, "passenger_count", False),
        (BAGS, "weight", True),
        (PARTIES, "count", True),
        (COUNTED, "anzahl", True),
    ],
)
def test_another_number_stays_a_feature_and_any_doubt_is_said(init, log, name, is_doubted):
    result = init(log.rename({"x": name}))
    assert load_config("coat.toml").columns.weight is None
    assert name in load_config("coat.toml").features
    assert (f"--weight {name}" in result.err) == is_doubted


def test_the_chance_of_being_kept_is_not_taken_for_a_weight(init):
    result = init(LOG.with_columns(sample_rate=pl.when(SOLD).then(1).otherwise(0.1)))
    assert load_config("coat.toml").columns.weight is None
    assert '"sample_rate" may be' in result.err


def test_of_two_weights_the_flag_must_choose(init):
    log = SAMPLED.select(pl.exclude("x"), weight="x", sample_weight="x")
    assert "Pass --weight COLUMN" in init(log).err
    assert init(log, "--weight", "weight").code == 0


@pytest.mark.parametrize("log", [SAMPLED, COUNTED])
def test_a_config_that_lacks_a_plain_weight_is_refused_until_it_says_that_there_is_none(init, capsys, log):
    init(log.rename({"x": "weight"}), "--weight", "")
    assert run_coat(capsys, "check", "log.csv").code == 0
    config = Path("coat.toml")
    config.write_text(config.read_text().replace('weight = ""', ""))
    refused = run_coat(capsys, "train", "log.csv", "--config", "coat.toml", "--out", "run")
    assert refused.code == 2
    assert 'set weight = "weight" under [columns]' in refused.err


def test_the_age_of_a_thing_is_a_feature_and_a_persons_is_left_out(init):
    ages = np.random.default_rng(2).integers(0, 25, len(LOG))
    init(LOG.with_columns(aircraft_age=ages, driver_age=ages + 18))
    assert list(load_config("coat.toml").features) == ["cabin", "days", "aircraft_age"]


@pytest.mark.parametrize(
    "name", ["policy_age", "VehAge", "age_of_the_car", "Fleet avg age (years)", "customer_account_age"]
)
def test_a_things_age_is_not_personal(name):
    assert not ColumnProfile(name).is_personal


@pytest.mark.parametrize(
    "name",
    ["age", "age_band", "pax_age", "vehicle_owner_age", "age_at_booking", "age_of_car_driver", "policy_holder_age"],
)
def test_any_other_age_is_personal(name):
    assert ColumnProfile(name).is_personal


@pytest.mark.parametrize("name", ["lapse", "Churned", "not_accepted", "purchase_cancelled", "no_sale", "opted_out"])
def test_the_opposite_of_a_sale_is_never_guessed_and_is_doubted_when_named(init, capsys, name):
    log = LOG.rename({"accepted": name})
    refused = init(log)
    assert refused.code == 2
    assert "the opposite of a sale" in refused.err
    assert "the name says the opposite" in init(log, "--accepted", name).err
    assert "the name says the opposite" in run_coat(capsys, "check", "log.csv").err


@pytest.mark.parametrize("name", ["chose_non_stop", "bought_cancellation_cover", "not_lapsed", "renewed"])
def test_a_sale_is_not_mistaken_for_its_opposite(name):
    assert not means_no_sale(name)


@pytest.mark.parametrize(("name", "is_doubted"), [("was_bought", False), ("outcome", True), ("booked_online", True)])
def test_an_outcome_that_was_only_guessed_is_said_to_be(init, name, is_doubted):
    assert (f'Guessed that a yes in "{name}"' in init(LOG.rename({"accepted": name})).err) == is_doubted
