"""XGBoost on a history's covariates."""

from collections.abc import Sequence

import numpy as np
import xgboost

from trainer.arrays import Floats
from trainer.offers.offers import Covariate

# Folds run side by side instead: XGBoost's own threads crawl on a busy machine, and could change its sums.
SINGLE_THREADED = {"nthread": 1, "max_bin": 64, "verbosity": 0}
_LARGEST = float(np.finfo(np.float32).max)


def tree_matrix(covariates: Sequence[Covariate], values: Floats, **info: Floats) -> xgboost.DMatrix:
    """The codes of categories are our own, so a value absent from a fold does no harm. Extra columns are numbers."""
    types = ["c" if covariate.is_category else "q" for covariate in covariates]
    types += ["q"] * (values.shape[1] - len(types))
    return xgboost.DMatrix(
        values.clip(-_LARGEST, _LARGEST), feature_types=types, enable_categorical=True, nthread=1, **info
    )


def tree_sums(booster: xgboost.Booster, values: Floats, start: Floats) -> Floats:
    """`start` plus what the trees add."""
    sums = booster.inplace_predict(values.clip(-_LARGEST, _LARGEST), base_margin=start, predict_type="margin")
    return np.asarray(sums, dtype=float)
