"""Splitting offers so that each is predicted by models that never saw it."""

import numpy as np

from trainer.arrays import Ints
from trainer.offers.offers import Offers

FOLDS = 5


def assign_folds(offers: Offers) -> Ints:
    """Each offer's fold. Groups stay whole, and sales are dealt evenly so that no fold is left without any."""
    group = np.arange(len(offers)) if offers.group is None else offers.group
    sales = np.bincount(group, offers.accepted)
    shuffled = np.random.default_rng(0).permutation(len(sales))
    fold = np.empty(len(sales), dtype=np.int8)
    fold[shuffled[np.argsort(sales[shuffled], kind="stable")]] = np.arange(len(sales)) % FOLDS
    return fold[group]
