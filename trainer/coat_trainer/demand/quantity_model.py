"""The second part of a two-part (hurdle) model of demand (Cragg, 1971): how many a buyer takes.

    E[revenue | x, a] = a * p(x, a) * m(x, a),    m(x, a) = E[quantity | sold, x, a]

p is the outcome model. m is fitted to the sales alone, by boosted regression trees that start from their mean.
"""

from dataclasses import dataclass

import numpy as np
import xgboost

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.demand.trees import boost, predict, tree_matrix

_TREES = {"max_depth": 3, "eta": 0.3, "min_child_weight": 5}  # Shallow, because sales are few beside offers.
_MAX_ROUNDS, _PATIENCE = 100, 5
_VALIDATION_SHARE = 0.3
_MIN_SALES = 40  # With fewer, validation cannot tell a pattern from noise.
_MAX_SALES = 50_000  # More take longer, and add little.
# The standard errors by which trees must beat the simpler model. Noise in the covariates' effect only reweights
# bookings, but noise in the markup's would move prices, so it needs more evidence.
_COVARIATES_Z, _MARKUP_Z = 1.0, 2.0


@dataclass(frozen=True)
class QuantityModel:
    """The expected quantity of a sale. Without trees, it is `mean` for every booking and markup."""

    mean: float
    variance: float
    """That of a sale's quantity about its prediction."""
    trees: xgboost.Booster | None = None
    uses_markup: bool = False

    def predict(self, values: Floats, markups: Floats) -> Floats:
        """The expected quantity as rows x markups. `markups` has one row for all, or one for each."""
        markups = np.broadcast_to(markups, (len(values), markups.shape[1]))
        if self.trees is None or not len(values):
            return np.full(markups.shape, self.mean)
        inputs = (np.column_stack([values, each]) for each in markups.T) if self.uses_markup else [values]
        columns = [predict(self.trees, each) for each in inputs]
        return np.broadcast_to(np.maximum(np.column_stack(columns), 1), markups.shape)


def fit_quantity_model(data: TrainingData, rows: Ints) -> QuantityModel:
    """The simplest model that the sales among `rows` support: a mean, trees of the covariates, or of the markup too.

    `rows` are in random order, with groups together.
    """
    sales = data.take(rows[data.sold[rows]][:_MAX_SALES])
    if not len(sales) or (sales.quantity == 1).all():
        return QuantityModel(1.0, 0.0)
    model = QuantityModel(float(np.average(sales.quantity, weights=sales.sample_weight)), float(sales.quantity.var()))
    if len(sales) < _MIN_SALES:
        return model
    split = int(_VALIDATION_SHARE * len(sales))
    validation, training = sales.take(slice(split)), sales.take(slice(split, None))
    for uses_markup, z_threshold in ((False, _COVARIATES_Z), (True, _MARKUP_Z)):
        if uses_markup or data.covariates:
            richer = _with_trees(training, validation, model.mean, uses_markup)
            gains = _squared_errors(model, validation) - _squared_errors(richer, validation)
            if gains.mean() > z_threshold * gains.std() / np.sqrt(len(gains)):
                model = richer
    return model


def _with_trees(training: TrainingData, validation: TrainingData, mean: float, uses_markup: bool) -> QuantityModel:
    """The model whose trees start from `mean`, with or without the markup among their inputs."""

    def matrix(sales: TrainingData) -> xgboost.DMatrix:
        values = np.column_stack([sales.values, sales.markup]) if uses_markup else sales.values
        weight = sales.sample_weight / sales.sample_weight.mean()
        return tree_matrix(sales.covariates, values, label=sales.quantity, weight=weight)

    trees, error = boost(_TREES | {"base_score": mean}, matrix(training), matrix(validation), _MAX_ROUNDS, _PATIENCE)
    return QuantityModel(mean, error**2, trees, uses_markup)


def _squared_errors(model: QuantityModel, sales: TrainingData) -> Floats:
    return sales.sample_weight * (sales.quantity - model.predict(sales.values, sales.markup[:, None])[:, 0]) ** 2
