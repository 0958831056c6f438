"""Segments, such as "within a week and before 9 am": the parts that they are made of, and who is in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeAlias

import numpy as np

from trainer.arrays import Bools, Floats
from trainer.demand.history import History
from trainer.offers.offers import Covariate

_MOST_TESTS = 120  # before negation
_MOST_VALUES_IN_ANY_GROUP = 6


@dataclass(frozen=True)
class Test:
    """A covariate is below a threshold, or among some codes; or, if `negated`, it is not."""

    covariate: int
    below: float = np.nan
    among: tuple[float, ...] = ()
    negated: bool = False

    def passes(self, values: Floats) -> Bools:
        column = values[:, self.covariate]
        return np.asarray((np.isin(column, self.among) if self.among else column < self.below) != self.negated)


Segment: TypeAlias = tuple[Test, ...]


def members(segments: Sequence[Segment], values: Floats) -> Floats:
    """Rows x segments."""
    inside = np.ones((len(segments), len(values)), dtype=np.float32)
    for row, segment in zip(inside, segments, strict=True):
        for test in segment:
            row *= test.passes(values)
    return inside.T


def candidate_tests(history: History) -> dict[Test, float]:
    """Each test, with the logarithm of the odds against guessing it: first its covariate, then the test."""
    tests = [_tests_on(index, covariate, history) for index, covariate in enumerate(history.covariates)]
    while sum(map(len, tests)) > _MOST_TESTS and len(longest := max(tests, key=len)) > 2:
        longest[:] = longest[1::2]
    return {
        replace(test, negated=negated): math.log(len(tests) * 2 * len(own))
        for own in tests
        for test in own
        for negated in (False, True)
    }


def _tests_on(index: int, covariate: Covariate, history: History) -> list[Test]:
    column = history.values[:, index]
    known = ~np.isnan(column)
    seen, code, counts = np.unique(column[known], return_inverse=True, return_counts=True)
    if not covariate.is_category:
        if len(seen) > 12:
            seen = np.unique([*covariate.cuts, *np.quantile(column[known], np.arange(8) / 8, method="nearest")])
        return [Test(index, below=threshold) for threshold in seen[1:].tolist()]
    if len(seen) <= _MOST_VALUES_IN_ANY_GROUP:  # Every group; those with the first value come by negation.
        groups = [group for size in range(1, len(seen)) for group in combinations(seen[1:].tolist(), size)]
    else:  # The commonest values alone, and those that earn least or were offered least taken together.
        groups = [(value,) for value in seen[np.argsort(-counts, kind="stable")[:8]].tolist()]
        for figure in (history.markup * history.sold, history.markup):
            ranked = seen[np.argsort((np.bincount(code, figure[known]) + 20 * figure.mean()) / (counts + 20))].tolist()
            groups += [tuple(sorted(ranked[:size])) for size in np.linspace(1, len(seen) - 1, 8).astype(int)]
    return [Test(index, among=group) for group in dict.fromkeys(groups)]
