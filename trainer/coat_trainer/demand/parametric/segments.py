"""Segments: conjunctions of predicates, such as "within a week and before 9 am", that model interactions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self, TypeAlias

import numpy as np

from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.demand.training_data import TrainingData
from coat_trainer.offers.offers import MEMBER, Covariate

_MAX_PREDICATES = 120  # Before negation. More find finer segments, and slow the search in proportion.
_MAX_VALUES_FOR_ALL_SUBSETS = 6  # The number of subsets doubles with each value.
_MAX_VALUES_FOR_ALL_THRESHOLDS = 12  # A number with more values is cut at quantiles and at its configured cuts.
_SPLITS = 8  # The quantiles, single values or ranked groups tried on a covariate with many values.
_CACHED_ROWS = 1024  # Sums are taken over blocks of rows that stay in the processor's cache.
_PSEUDO_COUNT = 20  # Offers at the overall mean that are added to each value, so that rare ones rank in the middle.


@dataclass(frozen=True)
class Predicate:
    """The condition that a covariate is below a threshold or among some codes; or, if `negated`, its opposite."""

    covariate: int
    below: float = np.nan
    among: tuple[float, ...] = ()
    negated: bool = False

    def passes(self, values: Floats) -> Bools:
        column = values[:, self.covariate]
        inside = np.isin(column, self.among) if self.among else column < self.below
        return np.asarray(~inside if self.negated else inside)


Segment: TypeAlias = tuple[Predicate, ...]


def membership(segments: Sequence[Segment], values: Floats) -> Bools:
    """Segments x rows: whether the row satisfies every predicate of the segment."""
    inside = np.ones((len(segments), len(values)), dtype=bool)
    for row, segment in zip(inside, segments, strict=True):
        for predicate in segment:
            row &= predicate.passes(values)
    return inside


@dataclass(frozen=True)
class Parts:
    """The sets of offers from which segments are built: each candidate predicate, its negation, and found segments."""

    segments: Sequence[Segment]
    penalties: Floats
    """The negative log prior probability of each."""
    inside: Bools
    """Their membership."""
    predicates: int
    """The number of predicates, which come first. As many negations follow, whose sums come by subtraction."""

    @classmethod
    def of(cls, data: TrainingData) -> Self:
        """The candidate predicates of `data`, and their negations."""
        penalties = _candidate_predicates(data)
        inside = membership([(each,) for each in penalties], np.asfortranarray(data.values))
        segments = [(replace(each, negated=negated),) for negated in (False, True) for each in penalties]
        return cls(segments, np.tile([*penalties.values()], 2), np.vstack([inside, ~inside]), len(penalties))

    def with_segments(self, segments: Sequence[Segment], values: Floats) -> "Parts":
        penalties = np.append(self.penalties, np.full(len(segments), np.log(3 * len(segments) + 1)))
        inside = np.vstack([self.inside, membership(segments, values)])
        return Parts([*self.segments, *segments], penalties, inside, self.predicates)

    def sums(self, terms: Floats, within: Bools | None = None) -> Floats:
        """Sums of `terms` (kinds x offers) over the offers in both of two sets, as kinds x sets x parts.

        The first sets are the rows of `within`, or else the parts themselves.
        """
        count, parts = self.predicates, np.eye(len(self.segments), dtype=np.float32)
        unnegated = np.r_[:count, 2 * count : len(parts)]
        # Each part's indicator, as a combination of the unnegated ones and a last row of ones.
        expansion = np.column_stack([parts[:, unnegated], parts[:, count : 2 * count].sum(axis=1)])
        expansion[count : 2 * count, :count] = -parts[:count, :count]
        total = np.zeros(1)
        for start in range(0, terms.shape[1], _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            right = np.ones((len(unnegated) + 1, terms[:, rows].shape[1]), dtype=np.float32)
            right[:-1] = self.inside[unnegated, rows]
            left = right if within is None else within[:, rows].astype(np.float32)
            total = total + (left * terms[:, None, rows]).reshape(-1, right.shape[1]) @ right.T
        sums = total.reshape(len(terms), -1, len(unnegated) + 1) @ expansion.T
        return np.asarray(expansion @ sums if within is None else sums)


def _candidate_predicates(data: TrainingData) -> dict[Predicate, float]:
    """The unnegated predicates, each with its negative log prior probability.

    The prior is uniform over covariates, and then over a covariate's predicates and their negations.
    """
    predicates = [_predicates_on(index, covariate, data) for index, covariate in enumerate(data.covariates)]
    while sum(map(len, predicates)) > _MAX_PREDICATES and len(longest := max(predicates, key=len)) > 2:
        longest[:] = longest[1::2]
    return {predicate: math.log(len(predicates) * 2 * len(own)) for own in predicates for predicate in own}


def _predicates_on(index: int, covariate: Covariate, data: TrainingData) -> list[Predicate]:
    """The candidate thresholds of a number, or the candidate subsets of a category's values."""
    # What sets a market apart is for its own model to find, and a step in another product's markup would be noise.
    if covariate.name == MEMBER or covariate.is_treatment:
        return []
    column = data.values[:, index]
    known = ~np.isnan(column)
    seen, counts = np.unique(column[known], return_counts=True)
    if not covariate.is_category:
        if len(seen) > _MAX_VALUES_FOR_ALL_THRESHOLDS:
            seen = np.unique(
                [*covariate.cuts, *np.quantile(column[known], np.arange(_SPLITS) / _SPLITS, method="nearest")]
            )
        return [Predicate(index, below=threshold) for threshold in seen[1:].tolist()]
    if len(seen) <= _MAX_VALUES_FOR_ALL_SUBSETS:  # Every group; those with the first value come by negation.
        groups = [group for size in range(1, len(seen)) for group in combinations(seen[1:].tolist(), size)]
    else:  # The commonest values alone, and those that earn least or were offered least taken together.
        groups = [(value,) for value in seen[np.argsort(-counts, kind="stable")[:_SPLITS]].tolist()]
        code = np.searchsorted(seen, column[known])
        for statistic in (data.markup * data.sold, data.markup):
            means = (np.bincount(code, statistic[known]) + _PSEUDO_COUNT * statistic.mean()) / (counts + _PSEUDO_COUNT)
            ranked = seen[np.argsort(means)].tolist()
            groups += [tuple(sorted(ranked[:size])) for size in np.linspace(1, len(seen) - 1, _SPLITS).astype(int)]
    return [Predicate(index, among=group) for group in dict.fromkeys(groups)]
