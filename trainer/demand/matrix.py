"""A market's covariates in the forms that the models take."""

import numpy as np
import xgboost

from trainer.arrays import Floats, Ints
from trainer.offers.offers import Offers


class TreeInputs:
    """The covariates for XGBoost, with our own category codes so that a value absent from a fold does no harm."""

    def __init__(self, offers: Offers, threads: int) -> None:
        columns = [covariate.values for covariate in offers.covariates] or [np.zeros(len(offers))]
        self.values = np.column_stack(columns).astype(np.float32)
        self.types = ["q" if covariate.labels is None else "c" for covariate in offers.covariates] or ["q"]
        self.threads = threads

    def matrix(self, rows: Ints, markup: Floats | None = None, **info: Floats) -> xgboost.DMatrix:
        values, types = self.values[rows], self.types
        if markup is not None:
            values, types = np.column_stack([values, markup]), [*types, "q"]
        return xgboost.DMatrix(values, feature_types=types, enable_categorical=True, nthread=self.threads, **info)
