import numpy as np

from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import draw_network


def test_markets_share_their_seasons_in_different_degrees():
    def weekly_chances(world):
        log = draw_log(world, 52_000, weeks=range(26))
        week = (log["booked_on"] - log["booked_on"].min()).dt.total_days().to_numpy() // 7
        return np.bincount(week, world.purchase_probability(log, np.array(80.0))) / np.bincount(week)

    probabilities = np.log([weekly_chances(world) for world in draw_network(6, 26, np.random.default_rng(0))])
    assert np.corrcoef(probabilities).min() > 0.5
    swings = probabilities.std(axis=1)
    assert swings.max() > 1.3 * swings.min()
