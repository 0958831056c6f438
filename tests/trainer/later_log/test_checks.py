"""`coat evaluate` objects to the logs that training objects to, and believes the offers that training believes."""

import json
import tomllib

import numpy as np
import polars as pl
import pytest

from coat_trainer.config.config import Config
from coat_trainer.later_log.fleet import evaluate
from coat_trainer.later_log.market import evaluate_markups
from coat_trainer.training.fleet import train
from tests.coat.command import run_coat
from tests.policies import flat_policy
from tests.trainer.demand.planted import GRID, RIGHT_MODEL, confounded, draw, make_offers, make_settings, mixed

CONFIG = """
[columns]
market = "market"
markup = "markup"
accepted = "accepted"
[features]
keen = { type = "category" }
[prices]
grid = [40, 60, 80]
"""


def write(path, **markets):
    columns = ("keen", "markup", "accepted")
    frames = [
        pl.DataFrame({"market": market} | {name: log[name] for name in columns}) for market, log in markets.items()
    ]
    pl.concat(frames).write_csv(path)
    return path


def test_the_command_distrusts_a_gain_on_a_log_that_training_blocks(tmp_path, capsys):
    config = Config.model_validate(tomllib.loads(CONFIG))
    log = write(tmp_path / "log.csv", A=confounded(3000))
    [policy] = train(log, config, tmp_path / "run", workers=1).policies
    assert policy.evidence.objections == ("confounding",)

    [market] = json.loads(run_coat(capsys, "evaluate", tmp_path / "run", log, "--json").out)["markets"]
    assert market["uplift"]["low"] > 0
    assert market["objections"] == ["confounding"]
    assert policy.evidence.warnings[0] in market["warnings"]
    assert (
        "Do not trust this figure, because a hidden driver" in run_coat(capsys, "evaluate", tmp_path / "run", log).out
    )


def test_no_thin_market_shows_a_gain_that_a_driver_made_without_a_warning(tmp_path):
    def gently_rising(keen, markup):
        return 0.15 * (markup / 60) ** 0.4

    logs = {f"M{seed}": draw(400, seed=seed, probability=gently_rising) for seed in range(12)}
    config = Config.model_validate(tomllib.loads(CONFIG))
    found = evaluate([flat_policy(80, market="*")], write(tmp_path / "log.csv", **logs), config, workers=1)
    gaining = [market for market in found.markets if market.uplift and market.uplift.low > 0]
    assert gaining
    assert all("peak days" in " ".join(market.warnings) for market in gaining)


def test_confounded_offers_beside_an_experiment_change_no_estimate():
    settings, experiment = make_settings(prices={"grid": GRID.tolist()}), draw(3000)

    def result(history):
        offers = make_offers(mixed(history, experiment), settings)
        return evaluate_markups(offers, np.where(offers.levels[:, 0], 80.0, 40.0), settings, 1, RIGHT_MODEL)

    alone, beside = result(draw(0)), result(confounded(6000))
    assert beside.identification.offers == 3000
    assert beside.performance.uplift.estimate == pytest.approx(alone.performance.uplift.estimate, abs=0.01)


def test_rows_that_were_left_out_in_doubt_are_objected_to():
    settings = make_settings(prices={"grid": GRID.tolist()})
    found = evaluate_markups(make_offers(draw(1000), settings), np.full(1000, 60.0), settings, 1, RIGHT_MODEL, 300)
    assert found.objections == ("repeated_rows",)
