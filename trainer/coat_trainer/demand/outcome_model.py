"""The outcome model's interface, and its adapter for a classifier that the user supplies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_trainer.core.arrays import Floats
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.offers.offers import Covariate


class OutcomeModel(Protocol):
    """A fitted model of the purchase probability p(x, a)."""

    @property
    def name(self) -> str: ...

    def predict(self, values: Floats, markups: Floats) -> Floats:
        """Purchase probabilities, as rows x markups.

        `markups` is a column, with one markup for each row of `values`, or a row of markups that applies to all, or
        rows x markups.
        """


class DemandModel(Protocol):
    """A classifier in scikit-learn's style that predicts whether an offer sells, for `train(demand_model=...)`.

    It is cloned and fitted once for each fold. X is a Polars frame of the covariates by name, then `markup`.
    """

    def fit(self, X: pl.DataFrame, y: Any, /) -> object:
        """Fit to the offers `X` and their outcomes `y`: 1 for a sale, 0 for none."""

    def predict_proba(self, X: pl.DataFrame, /) -> Any:
        """An array of rows x 2: the probability of no sale, then of a sale."""


def require_classifier(model: DemandModel | None) -> None:
    """Raise InputError if the user gave a model that is not a classifier."""
    if model is not None and not (hasattr(model, "fit") and hasattr(model, "predict_proba")):
        raise InputError("demand_model must have fit and predict_proba. Give a classifier in scikit-learn's style.")


@dataclass(frozen=True)
class CustomModel:
    """An adapter from a fitted `DemandModel` to `OutcomeModel`."""

    model: DemandModel
    covariates: Sequence[Covariate]

    @property
    def name(self) -> str:
        return type(self.model).__name__

    def predict(self, values: Floats, markups: Floats) -> Floats:
        """Purchase probabilities, shaped as in `OutcomeModel.predict`. Raises InputError on any other answer."""
        columns = [np.asarray(self.model.predict_proba(_frame(self.covariates, values, each))) for each in markups.T]
        if any(column.shape != (len(values), 2) or not ((column >= 0) & (column <= 1)).all() for column in columns):
            raise InputError(f"{self.name}.predict_proba must give each row two probabilities: no sale, then sale.")
        return np.asarray(np.clip(np.column_stack([column[:, 1] for column in columns]), 1e-9, 1 - 1e-6))


def fit_custom_model(model: DemandModel, data: TrainingData) -> CustomModel:
    """A clone of `model`, fitted to `data`."""
    names = [*(covariate.name for covariate in data.covariates), "markup"]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'A demand model is given a column "{twice[0]}" of its own; rename the one in the log.')
    from sklearn.base import clone  # Slow to load, and most runs have no such model.

    fitted = clone(model, safe=False)
    fitted.fit(_frame(data.covariates, data.values, data.markup), data.sold.astype(int))
    return CustomModel(fitted, data.covariates)


def _frame(covariates: Sequence[Covariate], values: Floats, markup: Floats) -> pl.DataFrame:
    """The frame that a user's model is given: the covariates by name, with categories as enums, then `markup`."""
    columns = {
        covariate.name: pl.Series(covariate.labels, dtype=pl.Enum(covariate.labels)).gather(column.astype(int))
        if covariate.labels
        else pl.Series(column)
        for covariate, column in zip(covariates, values.T, strict=True)
    }
    return pl.DataFrame(columns | {"markup": pl.Series(np.broadcast_to(markup, len(values)).copy())})
