"""Boosted regression trees by XGBoost, shared by the propensity and quantity models."""

from collections.abc import Mapping, Sequence

import numpy as np
import xgboost

from coat_trainer.core.arrays import Floats
from coat_trainer.offers.offers import Covariate

# Folds run side by side instead: XGBoost's own threads crawl on a busy machine, and could change its sums.
_SINGLE_THREADED = {"nthread": 1, "max_bin": 64, "verbosity": 0}
_LARGEST = float(np.finfo(np.float32).max)


def tree_matrix(covariates: Sequence[Covariate], values: Floats, **info: Floats) -> xgboost.DMatrix:
    """An XGBoost matrix of `values`, whose columns are the covariates and then any further numbers.

    Categories are coded over the whole log, so a value absent from a fold does no harm.
    """
    types = ["c" if covariate.is_category else "q" for covariate in covariates]
    types += ["q"] * (values.shape[1] - len(types))
    return xgboost.DMatrix(
        values.clip(-_LARGEST, _LARGEST), feature_types=types, enable_categorical=True, nthread=1, **info
    )


def boost(
    settings: Mapping[str, float], training: xgboost.DMatrix, validation: xgboost.DMatrix, rounds: int, patience: int
) -> tuple[xgboost.Booster, float]:
    """Trees fitted to `training`, as many as lower the error on `validation`; and that root mean squared error."""
    parameters, evals = {**settings, **_SINGLE_THREADED}, [(validation, "validation")]
    trees = xgboost.train(parameters, training, rounds, evals=evals, early_stopping_rounds=patience, verbose_eval=False)
    return trees[: trees.best_iteration + 1], trees.best_score


def predict(booster: xgboost.Booster, values: Floats) -> Floats:
    """The booster's prediction for each row of `values`, which are as for `tree_matrix`."""
    return np.asarray(booster.inplace_predict(values.clip(-_LARGEST, _LARGEST)), dtype=float)
