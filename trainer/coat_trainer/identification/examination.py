"""The findings on a log and a table that training and `coat evaluate` both put before the decision."""

import numpy as np

from coat_store.policy.evidence import Estimate, Identification
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.decision.findings import Earnings, Findings, LogFindings, Measured, UnaskedAmounts
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.identification.elasticity import logged_elasticity
from coat_trainer.identification.repetition import find_repeats
from coat_trainer.offers.offers import Offers, has_sufficient_data

_DAYS_BEFORE = 28  # Of the deciding offers. Earlier ones are more, but likelier to be of another season.

_NEARLY_ALL = 0.9  # Of the sales.
_MAX_BINS, _MIN_BIN_SIZE = 20, 20  # Finer bins find subtler leakage, but estimate their rates less well.


def examine_log(offers: Offers, demand: Demand, doubtful_rows: int = 0) -> LogFindings:
    """Measure the elasticity, and the signs of leakage and repeated rows, in the offers behind `demand`."""
    return LogFindings(
        outcome_explained=outcome_explained(demand.data),
        unasked=unasked_amounts(demand.data),
        repeats=find_repeats(offers),
        has_groups=offers.group is not None,
        doubtful_rows=doubtful_rows,
        elasticity=logged_elasticity(demand),
    )


def compare_earnings(log: Offers, deciding: Offers, gain: Estimate | None, settings: MarketSettings) -> Earnings | None:
    """What the log's observed offers earned, if they were left out. `gain` is in money, over the `deciding` offers.

    That gain is over the experiment's prices, which may be far worse than today's. Today's may even beat every table,
    if they follow a hidden driver. What they earned is a plain mean, which no confounding can bias.
    """
    if not deciding.all_randomised or gain is None:
        return None
    rows = ~log.is_randomised
    if log.day is not None and deciding.day is not None:
        rows &= log.day >= deciding.day.min() - _DAYS_BEFORE
    if not rows.any() or not has_sufficient_data(observed := log.take(rows)):
        return None
    half_life = settings.demand.half_life_weeks
    return Earnings(_earned(observed, half_life), _earned(deciding, half_life), gain, settings.currency)


def _earned(offers: Offers, half_life_weeks: float) -> Measured:
    """The mean revenue or margin of an offer, with its cluster-robust standard error."""
    data = TrainingData.of(offers, half_life_weeks)
    earned, weight = data.margins(data.markup) * data.quantity, data.sample_weight / data.sample_weight.sum()
    mean = float(weight @ earned)
    return Measured(mean, float(np.linalg.norm(np.bincount(offers.groups, weight * (earned - mean)))))


def identification(offers: Offers, findings: Findings) -> Identification:
    """The record of what an estimate rests on, given the offers that decided it."""
    return Identification(
        source="randomised" if offers.all_randomised else "observed",
        offers=offers.logged(len(offers)),
        elasticity=findings.log.elasticity.interval if findings.log.elasticity else None,
        bias=findings.bias,
    )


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
