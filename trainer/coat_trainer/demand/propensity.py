"""The propensity model: the probability e(a | x) that a booking x was offered the markup a.

It is estimated by subclassification (Rosenbaum and Rubin, 1984; for a continuous treatment, Imai and van Dyk, 2004).
Bookings with a like predicted distribution of markups form a stratum s, and

    e(a | x) = sum over offers i in s(x) of K(a_i, a) / size of s(x)

for a kernel K. Counting assumes no shape for that distribution, and gives an exact zero to a markup never offered.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.training_data import Folds, TrainingData, usual_markup
from coat_trainer.demand.trees import boost, predict, tree_matrix

MIN_PROPENSITY = 0.004
"""A markup with a lower propensity has no support in the stratum. A lower limit admits larger, noisier weights."""
_MIN_OFFERS = 3  # Nor has a markup offered fewer times, which matters in small strata.
_MIN_STRATUM = 150  # Larger strata give steadier frequencies, but leave more confounding within each.
_MAX_STRATA_BY_MEAN = 50  # Bounds the number of strata where markups are almost deterministic.
_STRATUM_WIDTH = 0.5  # In mean absolute deviations of the markup. Narrower leaves less confounding, and fewer offers.
_MEAN_LEAF = 5  # The fewest offers in a leaf of the mean's trees: small, to find a rule that priced few bookings.
_DISPERSION_LEAF = 50  # The same for the deviation, which is far noisier.
_DISPERSION_CUTS = (0.3, 2.0)  # Relative to the mean dispersion: nearly fixed, ordinary, and widely varied prices.
_WINDOW = (0.04, 0.15)  # The bounds, as shares of the usual markup, on how far away an offer counts for a grid markup.
_MIN_KERNEL_WEIGHT = 1e-3  # Lighter offers are dropped, to keep the weights sparse.
_TRAINING_ROWS = 40_000  # Enough to form strata; more would only take longer.
_ROWS_FOR_HALVES = 15_000  # A longer log is cross-fitted in two parts, not in every fold. Each part is then enough.
_TREES = {"max_depth": 5, "eta": 0.5, "gamma": 1}  # Few, large steps: prices set by rules are nearly step functions.
_MAX_ROUNDS, _PATIENCE = 40, 3


@dataclass(frozen=True)
class Strata:
    """A partition of the offers, within which bookings had about the same distribution of markups."""

    expected_markup: Floats
    """The cross-fitted E[markup | x] of each offer."""
    stratum: Ints


@dataclass(frozen=True)
class Propensity:
    """The propensity of each grid markup in each stratum, and the inverse propensity weights."""

    grid: Floats
    usual: float
    """The usual markup: the scale of the market's prices."""
    expected_markup: Floats
    stratum: Ints
    """Of each offer."""
    probability: Floats
    """Strata x grid; 0 where the markup has no support."""
    weights: Sequence[tuple[Ints, Floats]]
    """For each grid markup, the rows that count for it and their inverse propensity weights."""
    smoothing: float
    """The bandwidth of the Gaussian kernel over markups, or 0 for none."""
    logged: Floats | None
    """Each offer's propensity as the log gives it, if it does."""


def fit_propensity(
    data: TrainingData,
    folds: Folds,
    grid: Floats,
    smoothing: float,
    logged: Floats | None,
    from_experiment: bool = False,
) -> Propensity:
    """The propensity model of a log: stratify its offers, then count the markups within each stratum."""
    return count_propensity(
        data.markup, _stratify(data.without_treatments(), folds), grid, smoothing, logged, from_experiment
    )


def count_propensity(
    markup: Floats, strata: Strata, grid: Floats, smoothing: float, logged: Floats | None, from_experiment: bool = False
) -> Propensity:
    """Propensities as frequencies within `strata`, with self-normalised (Hajek) inverse propensity weights.

    A `logged` propensity replaces the frequency in an offer's weight. The weights for a supported markup average 1
    over all the offers of a stratum.

    An experiment's propensity is that of one exact markup, and a window may hold the live markup and rare scaled ones.
    Inverting each would give those few offers most of the window's weight. So `from_experiment`, it only balances the
    offers of one markup in a stratum, and the markups keep their shares of the window.
    """
    stratum, sizes, usual = strata.stratum, np.bincount(strata.stratum), usual_markup(markup)
    probability, weights = np.zeros((len(sizes), len(grid))), []
    balance = None
    if from_experiment and logged is not None:
        balance = relative_weights(logged, np.unique(markup, return_inverse=True)[1] * len(sizes) + stratum)
    for action, frequency in enumerate(probability.T):
        kernel = _kernel(markup, grid, action, smoothing, usual)
        counts = np.bincount(stratum, kernel)
        supported = (counts / sizes >= MIN_PROPENSITY) & (counts >= _MIN_OFFERS)
        frequency[:] = np.where(supported, counts / sizes, 0.0)
        rows = np.flatnonzero((kernel > _MIN_KERNEL_WEIGHT) & supported[stratum])
        raw, own = kernel[rows], stratum[rows]
        if balance is not None:
            raw *= balance[rows]
        elif logged is not None:
            raw /= np.where(np.isnan(logged[rows]), frequency[own], logged[rows])
        weights.append((rows, raw * sizes[own] / np.bincount(own, raw)[own]))
    return Propensity(grid, usual, strata.expected_markup, stratum, probability, weights, smoothing, logged)


def relative_weights(logged: Floats, alike: Ints) -> Floats:
    """Each inverse propensity over their mean among the offers with its number in `alike`; 1 where none is logged."""
    known, weights = ~np.isnan(logged), np.ones(len(logged))
    inverse, alike = 1 / logged[known], alike[known]
    weights[known] = inverse * np.bincount(alike)[alike] / np.bincount(alike, inverse)[alike]
    return weights


def _kernel(markup: Floats, grid: Floats, action: int, smoothing: float, usual: float) -> Floats:
    """K(a_i, a): how far each offer counts as an offer of the markup `grid[action]`.

    With `smoothing` the kernel is Gaussian. Otherwise it is a window halfway to the neighbouring markups, within
    `_WINDOW`.
    """
    offset = markup - grid[action]
    if smoothing:
        return np.asarray(np.exp(-0.5 * np.minimum(offset / smoothing, 30) ** 2))
    steps = np.diff(grid)[np.clip([action - 1, action], 0, len(grid) - 2)] if len(grid) > 1 else np.zeros(2)
    below, above = np.clip(steps / 2, _WINDOW[0] * usual, _WINDOW[1] * usual)
    return np.asarray(((offset >= -below) & (offset < above)).astype(float))


def _stratify(data: TrainingData, folds: Folds) -> Strata:
    """Strata of offers alike in the predicted mean and mean absolute deviation of their markup."""
    # Winsorised, so that a few outliers do not set the scale of the strata.
    markup = np.clip(data.markup, *np.quantile(data.markup, [0.001, 0.999]))
    expected = _cross_fitted(data, folds, markup, min_leaf=_MEAN_LEAF)
    deviation = np.abs(markup - expected)
    # Bookings whose price is all but fixed must not borrow the support of those whose price was varied.
    relative = _cross_fitted(data, folds, deviation, min_leaf=_DISPERSION_LEAF) / (deviation.mean() or 1.0)
    dispersion = np.searchsorted(_DISPERSION_CUTS, relative)
    step = max(_STRATUM_WIDTH * deviation.mean(), np.ptp(expected) / _MAX_STRATA_BY_MEAN) or 1.0
    key = dispersion * 2 * _MAX_STRATA_BY_MEAN + (expected - expected.min()) // step
    _, stratum, sizes = np.unique(key, return_inverse=True, return_counts=True)
    return Strata(expected, merge_small(sizes / (1.0 if data.copies is None else data.copies.mean()))[stratum])


def _cross_fitted(data: TrainingData, folds: Folds, target: Floats, min_leaf: int) -> Floats:
    """Out-of-fold predictions of `target` from the covariates, by XGBoost regression with early stopping."""
    predicted = np.full(len(data), target.mean())
    if not data.covariates or not np.ptp(target):
        return predicted
    scaled = (target - target.mean()) / target.std()
    settings = _TREES | {"min_child_weight": min_leaf, "base_score": 0}
    part = folds.fold % 2 if len(data) > _ROWS_FOR_HALVES else folds.fold
    for each in np.unique(part):
        rows, held_out = folds.order[part[folds.order] != each][:_TRAINING_ROWS], np.flatnonzero(part == each)
        validation, training = (
            tree_matrix(data.covariates, data.values_of(own), label=scaled[own])
            for own in np.split(rows, [len(rows) // 5])
        )
        booster, _ = boost(settings, training, validation, _MAX_ROUNDS, _PATIENCE)
        predicted[held_out] += target.std() * predict(booster, data.values_of(held_out))
    return predicted


def merge_small(sizes: Floats) -> Ints:
    """New numbers for ordered strata, with neighbours merged until each has `_MIN_STRATUM` offers."""
    numbers, current, held, left = np.zeros(len(sizes), dtype=np.intp), 0, 0, sizes.sum()
    for index, size in enumerate(sizes):
        if held >= _MIN_STRATUM and left >= _MIN_STRATUM:
            current, held = current + 1, 0
        numbers[index], held, left = current, held + size, left - size
    return numbers
