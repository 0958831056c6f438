"""Finding the sharp segments, such as "within a week and before 9 am", that additive effects miss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.demand.likelihood import INTEREST, WORTH, Sample
from trainer.demand.posterior import Posterior
from trainer.offers.offers import Covariate

SPREADS = {INTEREST: 0.4, WORTH: 1.2}
"""How far a segment is expected to move each index, in log odds."""
_MOST_TESTS = 200
_BEAM = 40
_EVIDENCE = 8.0  # The log Bayes factor that a segment needs: about the logarithm of the number of distinct ones tried.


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


def candidate_tests(covariates: Sequence[Covariate], values: Floats, sold: Bools) -> list[Test]:
    """Thresholds for numbers. For categories, single values, and the values that sell best taken together."""
    tests: list[list[Test]] = []
    for index, (covariate, column) in enumerate(zip(covariates, values.T, strict=False)):
        seen, code, counts = np.unique(column[~np.isnan(column)], return_inverse=True, return_counts=True)
        if len(seen) < 2:
            continue
        if covariate.is_category:
            rate = (np.bincount(code, sold[~np.isnan(column)]) + 20 * sold.mean()) / (counts + 20)
            ranked, common = seen[np.argsort(rate, kind="stable")], seen[np.argsort(-counts, kind="stable")]
            sizes = np.unique(np.linspace(1, max(1, len(seen) - 1), 6).astype(int))
            groups = [*(tuple(ranked[:size]) for size in sizes), *((value,) for value in common[:8] if len(seen) > 2)]
            tests.append([Test(index, among=group) for group in dict.fromkeys(groups)])
        else:
            quantiles = np.quantile(column[~np.isnan(column)], np.arange(1, 8) / 8, method="nearest")
            thresholds = np.unique(seen[1:] if len(seen) <= 12 else [*covariate.cuts, *quantiles])
            tests.append([Test(index, below=threshold) for threshold in thresholds])
    most = max(2, _MOST_TESTS // 2 // max(1, len(tests)))
    while sum(map(len, tests)) > _MOST_TESTS // 2 and len(longest := max(tests, key=len)) > most:
        longest[:] = longest[1::2]
    return [replace(test, negated=negated) for own in tests for test in own for negated in (False, True)]


def find_segments(
    posterior: Posterior, sample: Sample, tests: Sequence[Test], passes: Floats, most: int
) -> list[Segment]:
    """The segments of up to three tests that the fit's errors give strong evidence for. `passes` is offers x tests."""
    indexes = sample.indexes(posterior.coefficients)
    errors, slopes = (part.astype(np.float32) for part in sample.sensitivities(indexes))
    found = [(index, combination) for index in SPREADS for combination in _beam(passes, errors, slopes[:, index])]
    candidates = np.stack([_all_of(passes, combination) * slopes[:, index] for index, combination in found])
    # What each candidate would explain, and its information, once the model's other effects have adjusted to it.
    design = np.zeros((len(sample), posterior.prior.mean.shape[1]), dtype=np.float32)
    np.put_along_axis(design, sample.columns.astype(np.intp), sample.weights, axis=1)
    shared = np.hstack([(candidates * slope) @ design for slope in slopes.T]) @ posterior.prior.loadings
    move, covariance = posterior.newton_step(sample, indexes)
    score, information = candidates @ errors - shared @ move, candidates @ candidates.T - shared @ covariance @ shared.T
    chosen = _select(score, information, np.array([SPREADS[index] ** 2 for index, _ in found]), most)
    return list(dict.fromkeys(tuple(tests[test] for test in found[candidate][1]) for candidate in chosen))


def _beam(passes: Floats, errors: Floats, slope: Floats) -> list[tuple[int, ...]]:
    """The combinations of one, two and three tests within which the errors lean furthest to one side."""
    found: list[tuple[int, ...]] = []
    beam: list[tuple[int, ...]] = [()]
    for width in (passes.shape[1], _BEAM, _BEAM):
        inside = np.stack([_all_of(passes, combination) for combination in beam])
        leaning = ((inside * (errors * slope)) @ passes) ** 2 / ((inside * slope**2) @ passes + 1)
        ranked = zip(
            *np.unravel_index(np.argsort(-leaning, axis=None, kind="stable")[: 6 * width], leaning.shape), strict=True
        )
        longer = (tuple(sorted((*beam[row], int(test)))) for row, test in ranked if test not in beam[row])
        beam = list(dict.fromkeys(longer))[:width]
        found += beam[:_BEAM]
    return found


def _all_of(passes: Floats, combination: tuple[int, ...]) -> Floats:
    return reduce(np.multiply, (passes[:, test] for test in combination), np.ones(len(passes), dtype=passes.dtype))


def _select(score: Floats, information: Floats, variances: Floats, most: int) -> Ints:
    """Forward selection by Bayes factor."""
    chosen: list[int] = []
    while len(chosen) < most:
        damping = 1 + variances * np.maximum(information.diagonal(), 0)
        evidence = (score**2 * variances / damping - np.log(damping)) / 2
        evidence[chosen] = -np.inf
        best = int(evidence.argmax())
        if evidence[best] < _EVIDENCE:
            break
        chosen.append(best)
        pull = information[best] * variances[best] / damping[best]
        score, information = score - pull * score[best], information - np.outer(pull, information[best])
    return np.array(chosen, dtype=int)
