"""Whether the log shows any difference between bookings that would justify more than one markup.

A demand model never fits differences of exactly zero, so an optimiser always finds rules. Their held-out gain cannot
settle the matter: at 3,000 offers its standard error is about 5%, the size of a real gain. A far sharper test asks
whether a score s, learned without an offer's fold, predicts its sale at the markup that it was offered:

    t_i = (y_i - E[y | markup, fold]) * (s_i - E[s | markup, fold])
    z   = sum_i t_i / sqrt(sum_g (sum_{i in g} t_i)^2),    over groups g

This is the generalised covariance measure of Shah and Peters (2020). The scores are the markup that the fold's table
gives, and the model's probability of a sale at one common markup.
"""

from collections.abc import Sequence

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.thresholds import Z_95
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy, held_out_actions, modelled_gain
from coat_trainer.evaluation.uplift import paired_gain

# The model's own gain over a flat markup. It is shrunk by the prior, and so about what one rule is expected to forgo.
_MAX_GAIN = 0.03  # Above it rules stay, as where peers show what a short log cannot. Higher risks more revenue.
_NEGLIGIBLE_GAIN = 0.003  # Below it, bookings may differ in how often they buy, but not in their best markup.
_KNOTS = 5  # Of the linear spline for E[. | markup]. More follow a kink, and leave a short log less power.


def shows_no_difference(demand: Demand, policies: Sequence[FoldPolicy], cell: Ints) -> bool:
    """Whether nothing speaks for the folds' tables over a flat markup: not the model, held-out sales or revenue.

    False if the log cannot compare the two, as where each kind of booking has always had a markup of its own.
    """
    gain, cost = modelled_gain(policies), demand.data.cost
    if gain is None or gain > _MAX_GAIN:
        return False
    table, flat = (demand.grid[actions] for actions in held_out_actions(policies, demand.folds, cell))
    if abs(_covariance_z(demand, table)) > Z_95:
        return False
    if gain > _NEGLIGIBLE_GAIN:
        # A difference in cost is known, and needs no test.
        if cost is not None and np.ptp(cost):
            return False
        if _covariance_z(demand, predict_out_of_fold(demand.data, demand.folds, demand.models, flat)) > Z_95:
            return False
    held_out = paired_gain(demand, table, flat).deciding
    return held_out is not None and held_out.low <= 0


def _covariance_z(demand: Demand, score: Floats) -> float:
    """The z statistic of the covariance between sales and a held-out score, given the markup and the fold."""
    markup, folds = demand.data.markup, demand.folds
    knots = np.unique(np.quantile(markup, np.arange(_KNOTS) / _KNOTS))
    hinges = np.maximum(markup[:, None] - knots, 0) / demand.propensity.usual
    controls = np.column_stack([folds.fold[:, None] == np.arange(FOLDS), hinges])
    both = np.column_stack([demand.data.quantity, score])
    sales, score_left = (both - controls @ np.linalg.lstsq(controls, both)[0]).T
    if np.allclose(score - score_left, score):  # The score is the same for all, and what is left of it is rounding.
        return 0.0
    products = sales * score_left
    return float(products.sum() / np.linalg.norm(np.bincount(folds.group, products)))
