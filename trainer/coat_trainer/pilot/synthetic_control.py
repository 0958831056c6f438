"""The synthetic control estimator, with its placebo test and a permutation test.

The treated unit's counterfactual is a convex combination of untreated units, the donors, fitted on the pre-period.

Reference: Abadie, Diamond and Hainmueller (2010), "Synthetic Control Methods for Comparative Case Studies",
Journal of the American Statistical Association 105(490). Here the only predictors are the pre-period outcomes,
equally weighted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from coat_trainer.core.arrays import Floats

# The square root of the ridge penalty, for distances scaled to about 1: enough to break ties, too little to harm a fit.
_RIDGE = 1e-5
# An error below this share of the data's scale is treated as floating-point noise.
_RELATIVE_TOLERANCE = 1e-6
# Random groups in the permutation test. Each costs one fit, and 99 give p-values in steps of 0.01.
_PERMUTATIONS = 99
# The solver's iteration limit for each donor. It is generous, because reaching it is an error.
_ITERATIONS_PER_DONOR = 100


def simplex_weights(target: Floats, donors: Floats) -> Floats:
    """Return the donor weights that best reproduce `target`, by least squares on the simplex.

        minimise  sum_t (y_t - sum_j w_j Y_jt)^2   subject to  w >= 0,  sum_j w_j = 1

    A tiny ridge penalty picks the most even of equally good solutions. On the simplex the residual is D w, where
    D_tj = Y_jt - y_t, so the loss is homogeneous in w. Non-negative least squares with the sum as a soft constraint
    therefore finds the solution up to scale, and normalising makes it exact.

    Args:
        target: y, of shape (periods,).
        donors: Y, of shape (donors, periods).
    """
    distances = (donors - target).T
    lengths = np.linalg.norm(distances, axis=0)
    scale = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    system = np.vstack([distances / scale, _RIDGE * np.eye(len(donors)), np.ones(len(donors))])
    right_hand_side = np.zeros(len(system))
    right_hand_side[-1] = 1
    weights: Floats = nnls(system, right_hand_side, maxiter=_ITERATIONS_PER_DONOR * len(donors))[0]
    return weights / float(weights.sum())


@dataclass(frozen=True)
class SyntheticControl:
    """A unit's observed series and its synthetic control, sum_j w_j Y_jt, over all periods."""

    weights: Floats
    observed: Floats
    synthetic: Floats
    pre_periods: int
    """How many periods precede the pilot."""

    @classmethod
    def of(cls, observed: Floats, donors: Floats, pre_periods: int) -> "SyntheticControl":
        """Fit the weights on the first `pre_periods` periods. `donors` has shape (donors, periods)."""
        weights = simplex_weights(observed[:pre_periods], donors[:, :pre_periods])
        return cls(weights, observed, weights @ donors, pre_periods)

    @property
    def gaps(self) -> Floats:
        """Observed minus synthetic: the residual in the pre-period, and the estimated effect after it."""
        return self.observed - self.synthetic

    @property
    def pre_rmse(self) -> float:
        return _root_mean_square(self.gaps[: self.pre_periods])

    @property
    def post_rmse(self) -> float:
        return _root_mean_square(self.gaps[self.pre_periods :])


@dataclass(frozen=True)
class PlaceboTest:
    """The in-space placebo test (Abadie, Diamond and Hainmueller, 2010).

    Each of the J controls is fitted from the others as if it had been treated. Units are ranked by the ratio of mean
    squared prediction errors (MSPE), and the treated unit's rank gives a two-sided p-value:

        r_i = post-period MSPE_i / pre-period MSPE_i
        p = (1 + #{j : r_j >= r_treated}) / (J + 1)
    """

    placebos: tuple[SyntheticControl, ...]
    tolerance: float
    """An RMSE below this counts as a perfect fit."""
    pre_rmse_floor: float
    """The lower bound on a pre-period RMSE in `ratio`."""

    @classmethod
    def of(cls, controls: Floats, pre_periods: int) -> "PlaceboTest":
        """Fit a placebo for each row of `controls`, which has shape (controls, periods)."""
        fits = (
            SyntheticControl.of(own, np.delete(controls, row, axis=0), pre_periods) for row, own in enumerate(controls)
        )
        history = controls[:, :pre_periods]
        tolerance = _RELATIVE_TOLERANCE * float(history.std() or np.abs(history).mean() or 1)
        return cls(tuple(fits), tolerance, tolerance)

    def for_group(self, markets: int) -> "PlaceboTest":
        """Return the test to use when the treated unit is the mean of this many markets.

        A mean of markets is smoother than one control and fits the pre-period far better, which alone would rank it
        first. So for a group, every pre-period RMSE is floored at the median placebo's. This departs from the source,
        and makes the test conservative.
        """
        median_rmse = float(np.median([placebo.pre_rmse for placebo in self.placebos])) if markets > 1 else 0
        return PlaceboTest(self.placebos, self.tolerance, max(median_rmse, self.tolerance))

    @property
    def units(self) -> int:
        """The number of units ranked, J + 1."""
        return len(self.placebos) + 1

    def ratio(self, fit: SyntheticControl) -> float:
        """Return the post-period to pre-period MSPE ratio, with both floored so that it is finite."""
        return (max(fit.post_rmse, self.tolerance) / max(fit.pre_rmse, self.pre_rmse_floor)) ** 2

    def rank(self, fit: SyntheticControl) -> int:
        """Return 1 plus the number of placebos whose ratio is at least as large. Ties count against `fit`."""
        own = self.ratio(fit) * (1 - _RELATIVE_TOLERANCE)
        return 1 + sum(self.ratio(placebo) >= own for placebo in self.placebos)


def permutation_p_value(treated: Floats, controls: Floats, pre_periods: int) -> float:
    """Return the p-value of a Monte Carlo permutation test of the treated group's effect.

    Each of B random groups of the same size is fitted from the remaining markets. With tau the mean post-period gap:

        p = (1 + #{b : |tau_b| >= |tau_treated|}) / (B + 1)

    Groups are compared with groups, so this has more power than the placebo test. It is exact only if the treated
    markets were assigned at random. The seed is fixed, so the result is reproducible.
    """
    markets, size, rng = np.vstack([treated, controls]), len(treated), np.random.default_rng(0)

    def absolute_effect(rows: Floats) -> float:
        fit = SyntheticControl.of(rows[:size].mean(axis=0), rows[size:], pre_periods)
        return abs(float(fit.gaps[pre_periods:].mean()))

    own = absolute_effect(markets) - _RELATIVE_TOLERANCE * float(np.abs(markets).mean())
    as_large = sum(absolute_effect(rng.permutation(markets)) >= own for _ in range(_PERMUTATIONS))
    return (1 + as_large) / (1 + _PERMUTATIONS)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
