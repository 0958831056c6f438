"""Synthetic controls, and the placebo test that ranks them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from trainer.arrays import Floats

# Against distances scaled to about 1, this is too small to cost any fit, and large enough to settle a tie.
_TIE_BREAK = 1e-5
# An error this small a share of the controls' spread is rounding.
_PERFECT = 1e-6
_REGROUPINGS = 99


def simplex_weights(target: Floats, donors: Floats) -> Floats:
    """Least squares over weights that are non-negative and sum to 1; of equally good ones, the most even.

    `donors` is donors x periods.
    """
    distances = (donors - target).T
    lengths = np.linalg.norm(distances, axis=0)
    scale = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    # The error is homogeneous in the weights, so asking only loosely that they sum to 1 changes their scale alone.
    system = np.vstack([distances / scale, _TIE_BREAK * np.eye(len(donors)), np.ones(len(donors))])
    wanted = np.zeros(len(system))
    wanted[-1] = 1
    weights: Floats = nnls(system, wanted, maxiter=100 * len(donors))[0]
    return weights / float(weights.sum())


@dataclass(frozen=True)
class Fit:
    weights: Floats
    observed: Floats
    synthetic: Floats
    before: int
    """How many periods precede the pilot."""

    @classmethod
    def of(cls, observed: Floats, donors: Floats, before: int) -> "Fit":
        weights = simplex_weights(observed[:before], donors[:, :before])
        return cls(weights, observed, weights @ donors, before)

    @property
    def gaps(self) -> Floats:
        return self.observed - self.synthetic

    @property
    def pre_rmse(self) -> float:
        return root_mean_square(self.gaps[: self.before])

    @property
    def post_rmse(self) -> float:
        return root_mean_square(self.gaps[self.before :])


@dataclass(frozen=True)
class PlaceboTest:
    placebos: tuple[Fit, ...]
    rounding: float
    """An error below this is a perfect fit."""
    floor: float
    """The least that an error before the pilot counts as."""

    @classmethod
    def of(cls, controls: Floats, before: int) -> "PlaceboTest":
        fits = (Fit.of(own, np.delete(controls, row, axis=0), before) for row, own in enumerate(controls))
        history = controls[:, :before]
        rounding = _PERFECT * float(history.std() or np.abs(history).mean() or 1)
        return cls(tuple(fits), rounding, rounding)

    def for_group(self, markets: int) -> "PlaceboTest":
        """A mean of markets is smoother than one control and fits far better, which alone would rank it first.

        So against a group, nobody is credited with a better fit than the median control's.
        """
        typical = float(np.median([placebo.pre_rmse for placebo in self.placebos])) if markets > 1 else 0
        return PlaceboTest(self.placebos, self.rounding, max(typical, self.rounding))

    @property
    def units(self) -> int:
        return len(self.placebos) + 1

    def ratio(self, fit: Fit) -> float:
        return (max(fit.post_rmse, self.rounding) / max(fit.pre_rmse, self.floor)) ** 2

    def rank(self, fit: Fit) -> int:
        """Ties count against the test market."""
        own = self.ratio(fit) * (1 - _PERFECT)
        return 1 + sum(self.ratio(placebo) >= own for placebo in self.placebos)


def regrouped_p_value(treated: Floats, controls: Floats, before: int) -> float:
    """How often a random group of as many markets, fitted from the rest, shows a mean gap as large.

    Groups are compared with groups, so this sees smaller effects than the placebo test. It is exact only if any
    group was as likely to be chosen for the pilot.
    """
    markets, size, rng = np.vstack([treated, controls]), len(treated), np.random.default_rng(0)

    def gap(rows: Floats) -> float:
        return abs(float(Fit.of(rows[:size].mean(axis=0), rows[size:], before).gaps[before:].mean()))

    own = gap(markets) - _PERFECT * float(np.abs(markets).mean())
    return (1 + sum(gap(rng.permutation(markets)) >= own for _ in range(_REGROUPINGS))) / (1 + _REGROUPINGS)


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
