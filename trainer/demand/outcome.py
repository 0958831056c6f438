"""The chance of a sale: a smooth model that extrapolates sanely, and trees boosted from it."""

from dataclasses import dataclass

import numpy as np
import xgboost
from sklearn.linear_model import LogisticRegression

from trainer.arrays import Floats, Ints
from trainer.demand.matrix import TreeInputs
from trainer.offers.offers import Offers


@dataclass(frozen=True)
class Outcome:
    offers: Offers
    inputs: TreeInputs
    smooth: LogisticRegression
    booster: xgboost.Booster

    def chance(self, rows: Ints, markups: Floats) -> Floats:
        margin = self.smooth.decision_function(_design(self.offers, rows, markups))
        return np.asarray(self.booster.predict(self.inputs.matrix(rows, markups, base_margin=margin)))


def fit_outcome(offers: Offers, inputs: TreeInputs, rows: Ints) -> Outcome:
    markup, sold = offers.markup[rows], offers.accepted[rows].astype(float)
    design = _design(offers, rows, markup)
    smooth = LogisticRegression(C=0.3, solver="newton-cholesky").fit(design, sold)
    matrix = inputs.matrix(rows, markup, label=sold, base_margin=smooth.decision_function(design))
    params = {"objective": "binary:logistic", "max_depth": 4, "gamma": 8, "eta": 0.2, "nthread": inputs.threads}
    return Outcome(offers, inputs, smooth, xgboost.train(params, matrix, 20))


def _design(offers: Offers, rows: Ints, markup: Floats) -> Floats:
    price = ((markup - offers.markup.mean()) / (offers.markup.std() or 1.0))[:, None]
    levels = [
        offers.levels[rows, [axis]][:, None] == np.arange(len(f.labels)) for axis, f in enumerate(offers.features)
    ]
    main = np.hstack([np.zeros((len(rows), 0)), *levels])
    return np.hstack([main, 10 * price, price**2, 0.3 * main * price])
