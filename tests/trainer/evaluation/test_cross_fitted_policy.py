import numpy as np
import pytest

from coat_trainer.demand.training_data import Folds
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy, held_out_actions, optimism


def policy(*rewards):
    rewards = np.array(rewards, dtype=float)
    return FoldPolicy(rewards, rewards.argmax(axis=1), int(rewards.sum(axis=0).argmax()))


def test_what_every_fold_sees_is_not_optimism():
    assert optimism([policy([1, 2], [5, 3]), policy([1, 3], [4, 3])]) == 0


def test_what_only_a_tables_own_fold_sees_is_optimism():
    assert optimism([policy([1000, 1001]), policy([1001, 1000])]) == pytest.approx(0.5)


def test_each_offer_is_priced_by_the_policy_that_left_it_out():
    folds = Folds(group=np.arange(4), fold=np.array([0, 0, 1, 1]), order=np.arange(4))
    actions, flat = held_out_actions([policy([1, 2], [5, 3]), policy([2, 1], [3, 5])], folds, np.array([0, 1, 0, 1]))
    assert (actions.tolist(), flat.tolist()) == ([1, 0, 0, 1], [0, 0, 1, 1])
