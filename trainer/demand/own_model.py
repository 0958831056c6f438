"""A demand model that the user brings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl
from sklearn.base import clone

from policy_store.errors import InputError
from trainer.arrays import Floats
from trainer.demand.history import History
from trainer.offers.offers import Covariate


class DemandModel(Protocol):
    """A classifier in scikit-learn's style. X is a Polars frame of the covariates by name, then `markup`."""

    def fit(self, X: pl.DataFrame, y: Any, /) -> object: ...

    def predict_proba(self, X: pl.DataFrame, /) -> Any: ...


@dataclass(frozen=True)
class OwnModel:
    model: DemandModel
    covariates: Sequence[Covariate]

    @property
    def name(self) -> str:
        return type(self.model).__name__

    def chances(self, values: Floats, markups: Floats) -> Floats:
        columns = [np.asarray(self.model.predict_proba(_frame(self.covariates, values, each))) for each in markups.T]
        if any(column.shape != (len(values), 2) or not ((column >= 0) & (column <= 1)).all() for column in columns):
            raise InputError(
                f"{self.name}.predict_proba must give each row two chances from 0 to 1: no sale, then sale."
            )
        return np.asarray(np.clip(np.column_stack([column[:, 1] for column in columns]), 1e-9, 1 - 1e-6))


def fit_own_model(model: DemandModel, history: History) -> OwnModel:
    names = [*(covariate.name for covariate in history.covariates), "markup"]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'A demand model is given a column "{twice[0]}" of its own; rename the one in the log.')
    fitted = clone(model, safe=False)
    fitted.fit(_frame(history.covariates, history.values, history.markup), history.sold.astype(int))
    return OwnModel(fitted, history.covariates)


def _frame(covariates: Sequence[Covariate], values: Floats, markup: Floats) -> pl.DataFrame:
    columns = {
        covariate.name: pl.Series(covariate.labels, dtype=pl.Enum(covariate.labels)).gather(column.astype(int))
        if covariate.labels
        else pl.Series(column)
        for covariate, column in zip(covariates, values.T, strict=True)
    }
    return pl.DataFrame(columns | {"markup": pl.Series(np.broadcast_to(markup, len(values)).copy())})
