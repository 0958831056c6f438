from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from sklearn.isotonic import isotonic_regression

from coat_trainer.optimiser.constraints import ActionRelation
from coat_trainer.optimiser.link_multipliers import LinkMultipliers
from coat_trainer.optimiser.ties import Ties
from tests.trainer.optimiser.problems import grid_of

LEVELS, ACTIONS = 5, np.arange(6.0)
FALLING = ActionRelation("falls", 0, tuple(pairwise(range(LEVELS))), ACTIONS)


@pytest.fixture(params=range(3))
def fitted(request):
    """Concave rewards along one axis, the same after the multipliers, and the Lagrangian's constant."""
    random = np.random.default_rng(request.param)
    rewards = -random.uniform(0.5, 2, (LEVELS, 1)) * (ACTIONS - random.uniform(0, 5, (LEVELS, 1))) ** 2
    relaxed, cells = rewards.copy(), grid_of(rewards)
    return rewards, relaxed, LinkMultipliers(cells, list(FALLING.links()), Ties.none(cells)).fit(relaxed, 500)


def test_the_gains_become_their_isotonic_regression(fitted):
    rewards, relaxed, _ = fitted
    expected = [isotonic_regression(gains, increasing=False) for gains in np.diff(rewards).T]
    assert pytest.approx(np.array(expected), abs=1e-6) == np.diff(relaxed).T


def test_the_bound_of_concave_rewards_is_the_optimum(fitted):
    rewards, relaxed, constant = fitted
    tables = combinations_with_replacement(range(len(ACTIONS))[::-1], LEVELS)
    best = max(rewards[np.arange(LEVELS), table].sum() for table in tables)
    assert relaxed.max(axis=1).sum() + constant == pytest.approx(best)
