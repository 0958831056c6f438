"""Splitting offers so that each is predicted by models that never saw it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trainer.arrays import Ints
from trainer.offers.offers import Offers

FOLDS = 5


@dataclass(frozen=True)
class Folds:
    group: Ints
    fold: Ints
    order: Ints
    """Every offer, at random but with groups together, so that the first few are a fair sample."""

    @classmethod
    def of(cls, offers: Offers) -> Self:
        """Groups stay whole, and sales are dealt evenly so that no fold is left without any."""
        group = offers.groups
        sales, random = np.bincount(group, offers.earning), np.random.default_rng(0)
        shuffled = random.permutation(len(sales))
        fold = np.empty(len(sales), dtype=np.int8)
        fold[shuffled[np.argsort(-sales[shuffled], kind="stable")]] = np.arange(len(sales)) % FOLDS
        return cls(group, fold[group], np.argsort(random.permutation(len(sales))[group], kind="stable"))

    def training(self, fold: int) -> Ints:
        return np.asarray(self.order[self.fold[self.order] != fold])

    def held_out(self, fold: int) -> Ints:
        return np.flatnonzero(self.fold == fold)
