"""How likely each booking was to be offered each markup."""

from dataclasses import dataclass

import numpy as np
import xgboost

from trainer.arrays import Floats, Ints
from trainer.demand.folds import FOLDS
from trainer.demand.matrix import TreeInputs
from trainer.offers.offers import Offers


@dataclass(frozen=True)
class Propensity:
    """Offers are put in strata by the markup that they could expect, and each stratum's offers are counted."""

    stratum: Ints
    action: Ints
    """The grid's markup nearest to the one offered; -1 if that lies beyond the grid."""
    chance: Floats  # strata x actions
    weight: Floats
    """One over the chance of each offer's own action."""


def fit_propensity(offers: Offers, grid: Floats, inputs: TreeInputs, fold: Ints) -> Propensity:
    expected = np.zeros(len(offers))
    for held_out in range(FOLDS):
        train, test = np.flatnonzero(fold != held_out), np.flatnonzero(fold == held_out)
        params = {"max_depth": 4, "eta": 0.3, "min_child_weight": 20, "nthread": inputs.threads}
        booster = xgboost.train(params, inputs.matrix(train, label=offers.markup[train]), 25)
        expected[test] = booster.predict(inputs.matrix(test))
    strata = int(np.clip(len(offers) // 500, 1, 40))
    stratum = np.searchsorted(np.unique(np.quantile(expected, np.arange(1, strata) / strata)), expected)
    action = nearest_action(offers.markup, grid)
    counts = np.zeros((strata, len(grid) + 1))
    np.add.at(counts, (stratum, action), 1)
    chance = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return Propensity(stratum, action, chance[:, :-1], 1 / chance[stratum, action])


def nearest_action(markup: Floats, grid: Floats) -> Ints:
    half_steps = np.diff(grid) / 2 if len(grid) > 1 else np.abs(grid) / 20 + 1e-9
    edges = [grid[0] - half_steps[0], *(grid[:-1] + half_steps[: len(grid) - 1]), grid[-1] + half_steps[-1]]
    action = np.searchsorted(edges, markup, side="right") - 1
    return np.where(action == len(grid), -1, action)
