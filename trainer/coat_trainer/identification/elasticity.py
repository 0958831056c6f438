"""The elasticity of sales to the markup at a log's own prices: as the log shows it, and as the outcome model has it."""

from functools import partial

import numpy as np

from coat_trainer.decision.findings import Measured
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.page import Page

_MIN_SALES = 30  # With fewer, the normal approximation fails.
_MAX_ROWS = 200_000  # More would only take longer.
_MODEL_ROWS = 10_000  # The model's predictions have no sampling noise, so few are enough.
_STEP = 0.1  # Of the markup, each way. It is wide enough to span a step in the model's curve.


def logged_elasticity(demand: Demand) -> Measured | None:
    """The elasticity among like bookings, or None with too few sales or no variation in price.

    It is estimated by partialling out (Robinson, 1988), with a cluster-robust standard error:

        elasticity = sum d_i * r_i / sum d_i^2 * mean(a) / mean(y)

    d is the markup less its expectation, and r the outcome less its probability at that expected markup, both centred
    within the propensity strata.
    """
    data, propensity, rows = demand.data, demand.propensity, demand.folds.order[:_MAX_ROWS]
    markup, sold = data.markup[rows], data.sold[rows]
    if sold.sum() < _MIN_SALES * data.design_effect or not np.ptp(markup):
        return None
    expected, stratum = propensity.expected_markup[rows], propensity.stratum[rows]
    deviation = np.clip(markup - expected, -propensity.usual, propensity.usual)
    residual = sold - predict_out_of_fold(data, demand.folds, demand.models, expected, rows)
    sizes, level = np.maximum(np.bincount(stratum), 1), np.abs(markup).mean()
    d, r = (part - (np.bincount(stratum, part) / sizes)[stratum] for part in (deviation, residual))
    if d.std() <= np.finfo(np.float32).eps * level:
        return None
    scale = level / sold.mean() / (d @ d)
    error = np.linalg.norm(np.bincount(demand.folds.group[rows], d * (r - d * (d @ r) / (d @ d))))
    return Measured(float(scale * (d @ r)), float(scale * error))


def modelled_elasticity(demand: Demand) -> float:
    """The arc elasticity of the out-of-fold models' total sales, when every logged markup moves by the same share."""
    rows = demand.folds.order[:_MODEL_ROWS]
    markup, weight = demand.data.markup[rows], demand.data.sample_weight[rows]
    predict = partial(predict_out_of_fold, demand.data, demand.folds, demand.models, rows=rows)
    dearer, cheaper = (weight @ predict(markup + step * np.abs(markup)) for step in (_STEP, -_STEP))
    return float((dearer - cheaper) / (dearer + cheaper) / _STEP)


def page_elasticity(page: Page) -> float:
    """The same for a page's sales, each counted at what it nets, when all its products' markups move together."""
    pages = np.sort(page.order[:_MODEL_ROWS])
    markups = page.logged[:, pages]
    values = page.weight[pages] * np.abs(page.sale_values(markups, pages))
    dearer, cheaper = ((values * page.sales(markups + step * np.abs(markups), pages)).sum() for step in (_STEP, -_STEP))
    return float((dearer - cheaper) / (dearer + cheaper) / _STEP)
