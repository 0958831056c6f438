"""The chance of a sale: the smooth model, with XGBoost boosted from it wherever that proves to help."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xgboost
from scipy.special import expit, logit

from trainer.arrays import Floats
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.smooth import Belief, SmoothModel, fit_smooth
from trainer.demand.trees import SINGLE_THREADED, tree_matrix, tree_sums

_CANDIDATES = ({"max_depth": 3, "eta": 0.2}, {"max_depth": 6, "eta": 0.15}, {"max_depth": 2, "eta": 0.3})
_MOST_ROUNDS = 200
_PATIENCE = 8
_MOST_ROWS = 400_000
_ROW_ROUNDS_A_SECOND = 1.5e7  # The budget is counted in work, not by the clock, so that results repeat.


class OutcomeModel(Protocol):
    @property
    def name(self) -> str: ...

    def chances(self, values: Floats, markups: Floats) -> Floats:
        """Rows x markups, for markups given as a column (one for each row) or as a row (the same for all)."""


@dataclass(frozen=True)
class BoostedModel:
    smooth: SmoothModel
    booster: xgboost.Booster | None

    @property
    def name(self) -> str:
        return "smooth + XGBoost" if self.booster else "smooth"

    def chances(self, values: Floats, markups: Floats) -> Floats:
        chances = self.smooth.chances(values, markups)
        if self.booster is None:
            return chances
        inputs = np.column_stack([values, np.zeros(len(values))])
        for column, markup in zip(chances.T, markups.T, strict=True):
            inputs[:, -1] = markup
            column[:] = expit(tree_sums(self.booster, inputs, logit(column)))
        return chances


def fit_outcome(layout: Layout, history: History, borrowed: Belief | None, seconds: float) -> BoostedModel:
    """The history must be in random order, with groups together."""
    smooth = fit_smooth(layout, history, borrowed)
    return BoostedModel(smooth, _boost(smooth, history.take(slice(_MOST_ROWS)), seconds * _ROW_ROUNDS_A_SECOND))


def _boost(smooth: SmoothModel, history: History, work: float) -> xgboost.Booster | None:
    """The candidate that does best on a quarter of the rows kept aside, if its gain there is clear of chance."""
    inputs = np.column_stack([history.values, history.markup])
    start = logit(smooth.chances(history.values, history.markup[:, None])[:, 0])
    aside, rest = slice(len(history) // 4), slice(len(history) // 4, None)
    checking, training = (
        tree_matrix(
            history.covariates,
            inputs[rows],
            label=history.sold[rows].astype(float),
            weight=history.importance[rows],
            base_margin=start[rows],
        )
        for rows in (aside, rest)
    )
    best, best_gain, sign = None, 0.0, np.where(history.sold[aside], -1, 1)
    for tried, candidate in enumerate(_CANDIDATES):
        rounds = min(_MOST_ROUNDS, int(work / len(history)))
        if rounds < _PATIENCE or (tried == 2 and best is None):
            break
        params = {"objective": "binary:logistic", "min_child_weight": 10, "lambda": 20, **candidate, **SINGLE_THREADED}
        booster = xgboost.train(
            params, training, rounds, evals=[(checking, "aside")], early_stopping_rounds=_PATIENCE, verbose_eval=False
        )
        work -= booster.num_boosted_rounds() * len(history)
        booster = booster[: booster.best_iteration + 1]
        boosted = tree_sums(booster, inputs[aside], start[aside])
        gains = history.importance[aside] * (np.logaddexp(0, sign * start[aside]) - np.logaddexp(0, sign * boosted))
        if gains.sum() > max(best_gain, 2 * np.sqrt(len(gains)) * gains.std()):
            best, best_gain = booster, gains.sum()
    return best
