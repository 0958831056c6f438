"""Whole trainings on the simulator's worlds, as one market and as a network of thin ones."""

import tomllib

import pytest

from coat_trainer.config.config import Config
from coat_trainer.simulation.logs import draw_log, quick_config_text
from coat_trainer.simulation.worlds import CONFOUNDED_WORLDS, WORLDS
from coat_trainer.training.fleet import train

ROWS = 24_000


def recommendations(world, markets, folder):
    names = [f"M{number}" for number in range(markets)]
    draw_log(world, ROWS // markets, seed=5, markets=names).write_parquet(folder / "log.parquet")
    config = Config.model_validate(tomllib.loads(quick_config_text(world)))
    run = train(folder / "log.parquet", config, folder / "run", workers=1)
    return [policy.evidence.recommendation for policy in run.policies if policy.market in names]


@pytest.mark.parametrize("markets", [1, 10])
def test_a_mild_driver_that_leaves_a_plausible_curve_moves_no_price(markets, tmp_path):
    assert recommendations(CONFOUNDED_WORLDS["mild_peak_days"], markets, tmp_path) == ["keep"] * markets


@pytest.mark.parametrize("markets", [1, 10])
def test_an_honest_log_of_observed_prices_is_recommended(markets, tmp_path):
    assert recommendations(WORLDS["smooth"], markets, tmp_path).count("promote") >= 0.75 * markets
