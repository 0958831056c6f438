import numpy as np
import pytest

from trainer.demand.folds import Folds
from trainer.evaluation.trials import Trial, held_out_actions, noise_fitted


def trial(*rewards):
    rewards = np.array(rewards, dtype=float)
    return Trial(rewards, rewards.argmax(axis=1), int(rewards.sum(axis=0).argmax()))


def test_what_every_fold_sees_is_not_noise():
    assert noise_fitted([trial([1, 2], [5, 3]), trial([1, 3], [4, 3])]) == 0


def test_what_only_a_tables_own_fold_sees_is_noise():
    assert noise_fitted([trial([1000, 1001]), trial([1001, 1000])]) == pytest.approx(0.5)


def test_each_offer_is_priced_by_the_trial_that_left_it_out():
    folds = Folds(group=np.arange(4), fold=np.array([0, 0, 1, 1]), order=np.arange(4))
    actions, flat = held_out_actions([trial([1, 2], [5, 3]), trial([2, 1], [3, 5])], folds, np.array([0, 1, 0, 1]))
    assert (actions.tolist(), flat.tolist()) == ([1, 0, 0, 1], [0, 0, 1, 1])
