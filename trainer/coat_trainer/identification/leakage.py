"""Measures of target leakage: of how far a covariate, or the markup as it was recorded, gives away the outcome."""

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.decision.findings import UnaskedAmounts
from coat_trainer.demand.training_data import TrainingData

_NEARLY_ALL = 0.9  # Of the sales.
_MAX_BINS, _MIN_BIN_SIZE = 20, 20  # Finer bins find subtler leakage, but estimate their rates less well.


def outcome_explained(data: TrainingData) -> dict[str, float]:
    """The share of the outcome's variance that each covariate explains alone, once binned."""
    rate, explained = data.sold.mean(), {}
    for covariate, values in zip(data.covariates, data.values.T, strict=True):
        bins = _bins(values) if covariate.labels is None else values.astype(int)
        offers, sales = np.bincount(bins), np.bincount(bins, data.sold)
        # Leave-one-out, so that an identifier with a bin for each offer explains nothing.
        others = np.maximum(offers, 1)
        error = sales @ (1 - (sales - 1 + rate) / others) ** 2 + (offers - sales) @ ((sales + rate) / others) ** 2
        explained[covariate.name] = float(1 - error / (len(data) * rate * (1 - rate)))
    return explained


def unasked_amounts(data: TrainingData) -> UnaskedAmounts:
    """The sales at markups that no refusal has, beside the number that chance would give.

    A new offer has such a markup about as often as a refusal is alone at its own (Good, 1953).
    """
    seen = np.ones(len(data)) if data.copies is None else 1 / data.copies
    refused, place = np.unique(data.markup[~data.sold], return_inverse=True)
    refusals, sales = np.bincount(place, seen[~data.sold]).round(), seen[data.sold].sum()
    unasked = data.sold & ~np.isin(data.markup, refused)
    # Everyone may accept a low price. Only if nearly all sales are at such prices is that too neat to believe.
    telling = unasked if seen[unasked].sum() > _NEARLY_ALL * sales else unasked & (data.markup > refused[0])
    by_chance = (refusals <= 1).sum() / seen[~data.sold].sum() * sales
    return UnaskedAmounts(int(unasked.sum()), seen[telling].sum(), by_chance, sales)


def _bins(values: Floats) -> Ints:
    """The quantile bin of each value. A value equal to a cut has its own bin, which sets a common zero apart."""
    known = np.sort(values[~np.isnan(values)][:100_000])
    cuts = np.unique(known[:: max(len(known) // _MAX_BINS, _MIN_BIN_SIZE)])
    return np.asarray(np.searchsorted(cuts, values) + np.searchsorted(cuts, values, side="right") + np.isnan(values))
