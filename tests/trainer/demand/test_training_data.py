import numpy as np
import pytest

from coat_trainer.demand.training_data import FOLDS, Folds, TrainingData
from tests.trainer.demand.planted import draw, make_offers


def test_no_group_is_on_both_sides_of_a_fold():
    group = np.random.default_rng(1).integers(100, size=600)
    folds = Folds.of(make_offers(draw(600) | {"group": group.astype(str)}))
    for fold in range(FOLDS):
        training, held_out = folds.training(fold), np.flatnonzero(folds.fold == fold)
        assert sorted([*training, *held_out]) == list(range(600))
        assert not set(group[training]) & set(group[held_out])


def test_rare_sales_are_dealt_evenly():
    sold = np.arange(600) < 2 * FOLDS
    folds = Folds.of(make_offers(draw(600) | {"accepted": sold}))
    assert np.bincount(folds.fold, sold).tolist() == [2] * FOLDS


def test_an_offer_counts_half_after_a_half_life_despite_a_mistyped_date():
    day = np.append(np.arange(999) % 29, 30_000)
    sample_weight = TrainingData.of(make_offers(draw(1_000) | {"day": day}), half_life_weeks=2).sample_weight
    assert sample_weight[[0, 14, 28]] == pytest.approx([0.25, 0.5, 1])
