"""The choice between a log's two sources of offers: randomised ones, which have a logged propensity, and observed ones.

Randomised offers that are enough decide alone: every model, weight and estimate is then made from them, so no bias has
a way in. The observed offers lend only a prior, and only if the two agree. Randomised offers
that are too few are pooled with the rest, again only if the two agree ("test, then pool"; Viele and others, 2014).
After a lasting shift in demand, the randomised offers from before it lend only a prior too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import threadpool_limits

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.overlap import LITTLE_VARIATION, measure_overlap
from coat_trainer.demand.propensity import fit_propensity
from coat_trainer.demand.training_data import Folds, TrainingData
from coat_trainer.identification.poolability import elasticity_difference, find_break
from coat_trainer.offers.offers import MIN_OF_EACH_OUTCOME, Offers, has_sufficient_data

# Randomised offers are enough with this many sales, at markups that give the elasticity this standard error. Looser
# limits would trade a long, honest log for an experiment too small to prove a gain.
_ENOUGH_SALES, _ENOUGH_ERROR = 1000, 0.25
_DOMINANCE = 2  # They are also enough with this many times the information of the rest, which then adds little.
_DISAGREEMENT_Z = 2.58  # One honest log in a hundred loses its observed offers.
_HISTORY_ROWS = 30_000  # Bounds the time of fitting a prior.
_SAMPLE_ROWS = 20_000  # Of each source. More would sharpen the test little, and slow training.


class Deciding(NamedTuple):
    """Which of a log's offers decide."""

    randomised: bool
    """Whether only the randomised ones do."""
    since: int | None = None
    """Their first day, if demand has shifted."""


@dataclass(frozen=True)
class Sources:
    """What a market is trained on."""

    offers: Offers
    """The offers that decide the price response and the verdict."""
    rows: Ints
    """Their places in the log."""
    history: Offers | None = None
    """A sample of the offers that do not decide, for the outcome model's prior."""
    warnings: tuple[str, ...] = ()
    since: int | None = None

    @property
    def deciding(self) -> Deciding:
        return Deciding(self.offers.all_randomised, self.since)


@dataclass(frozen=True)
class _Source:
    """A sample of one source's offers, and what the whole source can tell of the elasticity."""

    rows: Bools
    """A mask of the log's offers that are in the sample."""
    expected_markup: Floats
    """The cross-fitted E[markup | x] of each of those."""
    varies: bool
    """Whether like bookings had different markups."""
    sales: float
    """Weighted by recency, so that an old experiment gives way to newer offers."""
    information: float
    """The approximate inverse variance of the elasticity: sales times the relative variance of like markups."""

    @classmethod
    def of(cls, offers: Offers, mask: Bools, weighted_sales: Floats, grid: Floats) -> Self | None:
        """The source made of the offers in `mask`, or None if they are too few to fit a model to."""
        rows = _sample(offers, mask, _SAMPLE_ROWS)
        if not rows.any() or not has_sufficient_data(sample := offers.take(rows)):
            return None
        data = TrainingData.of(sample, np.inf)
        propensity = fit_propensity(data, Folds.of(sample), grid, 0, None)
        deviation = np.clip((data.markup - propensity.expected_markup) / propensity.usual, -1, 1)
        varies = measure_overlap(data, propensity).variation >= LITTLE_VARIATION
        sales = float(weighted_sales[mask].sum())
        return cls(rows, propensity.expected_markup, varies, sales, sales * float(deviation.var()))


def choose_sources(offers: Offers, grid: Floats, half_life_weeks: float, network: Deciding | None = None) -> Sources:
    """The offers that decide a market's prices, and those that only lend a prior.

    A thin market's own tests have little power, so it follows its `network` wherever that leaves it enough offers.
    """
    sources = _as_the_network(offers, network) or _by_randomisation(offers, grid, half_life_weeks)
    return _since_break(sources) if sources.offers.all_randomised else sources


def _as_the_network(offers: Offers, network: Deciding | None) -> Sources | None:
    if network is None or not network.randomised:
        return None
    rows = offers.is_randomised
    if network.since is not None and offers.day is not None:
        rows &= offers.day >= network.since
    if not rows.any() or not has_sufficient_data(own := offers if rows.all() else offers.take(rows)):
        return None
    return Sources(own, np.flatnonzero(rows))


def _since_break(sources: Sources) -> Sources:
    """The sources with only the offers since a shift in demand left to decide, if there was one and they are enough."""
    offers = sources.offers
    if offers.day is None or offers.accepted.sum() <= _ENOUGH_SALES:
        return sources
    sample = _sufficient(offers, _sample(offers, offers.is_randomised, 2 * _SAMPLE_ROWS))
    with threadpool_limits(1):
        found = find_break(sample) if sample else None
    if found is None:
        return sources
    since = offers.day >= found.day
    if offers.accepted[since].sum() < _ENOUGH_SALES or not has_sufficient_data(recent := offers.take(since)):
        return sources
    warning = (
        f"Demand has moved: in the log's last {offers.day.max() - found.day + 1} days, like bookings at like markups "
        f"bought {abs(found.change):.0%} {'more' if found.change > 0 else 'less'} often than before. Only those days' "
        "offers decide the prices."
    )
    return Sources(recent, sources.rows[since], _history(offers, since), (*sources.warnings, warning), found.day)


def _by_randomisation(offers: Offers, grid: Floats, half_life_weeks: float) -> Sources:
    is_randomised, every = offers.is_randomised, np.arange(len(offers))
    if is_randomised.all() or not is_randomised.any():
        return Sources(offers, every)
    data = TrainingData.of(offers, half_life_weeks)
    weighted_sales = data.sample_weight * data.sold
    if (randomised := _Source.of(offers, is_randomised, weighted_sales, grid)) is None:
        return Sources(offers, every)
    alone = Sources(offers.take(is_randomised), every[is_randomised])
    if (observed := _Source.of(offers, ~is_randomised, weighted_sales, grid)) is None:
        return alone
    if observed.varies and (warning := _disagreement(offers, data, randomised, observed)):
        return replace(alone, warnings=(warning,))
    if not _is_enough(randomised, observed):
        return Sources(offers, every)
    return replace(alone, history=_history(offers, is_randomised))


def _history(offers: Offers, deciding: Bools) -> Offers | None:
    """A sample of the other offers. A group with deciding ones too would tell the prior about held-out offers."""
    return _sufficient(offers, _sample(offers, ~np.isin(offers.groups, offers.groups[deciding]), _HISTORY_ROWS))


def _is_enough(randomised: _Source, observed: _Source) -> bool:
    """Whether the randomised offers can prove a gain by themselves, or the observed ones say little about price."""
    return (
        (randomised.sales >= _ENOUGH_SALES and randomised.information >= _ENOUGH_ERROR**-2)
        or randomised.information >= _DOMINANCE * observed.information
        or (randomised.varies and not observed.varies)
    )


def _disagreement(offers: Offers, data: TrainingData, randomised: _Source, observed: _Source) -> str | None:
    """A warning, if the two sources' price responses differ significantly."""
    expected = np.zeros(len(offers))
    expected[randomised.rows], expected[observed.rows] = randomised.expected_markup, observed.expected_markup
    rows = np.flatnonzero(randomised.rows | observed.rows)
    with threadpool_limits(1):  # So that no sum depends on the number of cores.
        difference, error = elasticity_difference(data, rows, observed.rows[rows], expected[rows], offers.groups[rows])
    if abs(difference) <= _DISAGREEMENT_Z * error:
        return None
    return (
        f"The observed offers disagree with the randomised ones: they make buyers look "
        f"{'less' if difference > 0 else 'more'} sensitive to price, by {abs(difference):.1f} in elasticity. Something "
        "that the log lacks probably moved both the old prices and demand, or demand has changed. They were left out."
    )


def _sufficient(offers: Offers, mask: Bools) -> Offers | None:
    """The offers in `mask`, or None if they are too few to fit a model to."""
    return offers.take(mask) if (offers.is_paid_sale & mask).sum() >= MIN_OF_EACH_OUTCOME else None


def _sample(offers: Offers, mask: Bools, size: int) -> Bools:
    """A mask of at most `size` of the offers in `mask`, drawn at random."""
    sample = np.zeros(len(offers), dtype=bool)
    sample[np.random.default_rng(0).permutation(np.flatnonzero(mask))[:size]] = True
    return sample
