"""The smooth model of demand: it knows that dearer sells less, so it stays sane where the log is thin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from trainer.arrays import Floats
from trainer.demand.discovery import find_segments, find_steps
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.likelihood import Sample, grid_chances, linear_indexes
from trainer.demand.posterior import Posterior, refine
from trainer.demand.segments import Segment, candidate_tests, members

_SEARCH_ROWS = 80_000
_MOST_SEGMENTS = 12
_SEGMENTS_A_ROUND = 3
_MOST_STEPS = 3


@dataclass(frozen=True)
class PriceScale:
    """A markup's ratio to the usual one, less one; or its logarithm, continued straight to zero and below."""

    usual: float
    logarithmic: bool

    def __call__(self, markup: Floats) -> Floats:
        ratio = markup / self.usual
        kept = np.maximum(ratio, 0.25)
        return np.asarray(np.log(kept) + (ratio - kept) / 0.25 if self.logarithmic else ratio - 1)


@dataclass(frozen=True)
class Belief:
    """What is known so far, on the logarithmic scale of price."""

    posterior: Posterior
    segments: tuple[Segment, ...] = ()


@dataclass(frozen=True)
class SmoothModel:
    """An average over both scales of price, weighted by their evidence."""

    layout: Layout
    segments: Sequence[Segment]
    scales: Sequence[PriceScale]
    coefficients: Sequence[Floats]
    weights: Floats

    def chances(self, values: Floats, markups: Floats) -> Floats:
        columns, weights = self.layout.entries(values, None, self.segments)
        kink_columns, kink_weights = self.layout.kinks.entries(markups.ravel())
        total = np.zeros((len(values), markups.shape[1]))
        for scale, coefficients, weight in zip(self.scales, self.coefficients, self.weights, strict=True):
            kinks = (coefficients.T[self.layout.basis.width + kink_columns] * kink_weights[..., None]).sum(axis=1)
            indexes = linear_indexes(columns, weights, coefficients)
            total += weight * grid_chances(indexes, kinks.reshape(*markups.shape, 3), scale(markups))
        return total


def fit_smooth(layout: Layout, history: History, borrowed: Belief | None) -> SmoothModel:
    """The history must be in random order: the structure is sought on its first rows, and then fitted to all."""
    head = history.take(slice(_SEARCH_ROWS))
    belief = learn(layout, head, borrowed or Belief(Posterior.before_data(layout.prior(float(history.sold.mean())))))
    scales = [PriceScale(layout.usual, logarithmic) for logarithmic in (True, False)]
    sample = _sample(layout, head, belief.segments)
    fits = [belief.posterior, refine(belief.posterior, replace(sample, price=scales[1](head.markup)), 12)]
    if len(history) > len(head):
        # A scale that the first rows have ruled out is not worth the rest.
        kept = np.flatnonzero(_weights(fits) > 0.01)
        scales, sample = [scales[index] for index in kept], _sample(layout, history, belief.segments)
        samples = (replace(sample, price=scale(history.markup)) for scale in scales)
        fits = [refine(fits[index], scaled, 3) for index, scaled in zip(kept, samples, strict=True)]
    return SmoothModel(layout, belief.segments, scales, [fit.coefficients for fit in fits], _weights(fits))


def learn(layout: Layout, history: History, belief: Belief) -> Belief:
    """Fit the effects, then add segments and steps for as long as the errors give strong evidence of more."""
    segments = belief.segments
    sample = _sample(layout, history, segments)
    posterior = refine(belief.posterior, sample, 20)
    tests = candidate_tests(history)
    passing = members([(test,) for test in tests], history.values)
    while tests and len(segments) < len(belief.segments) + _MOST_SEGMENTS:
        # A segment already found may be part of another, so that effects need not add up where two overlap.
        parts = [*((test,) for test in tests), *segments]
        odds = np.array([*tests.values(), *[np.log(3 * len(segments) + 1)] * len(segments)])
        inside = np.vstack([passing.T, members(segments, history.values).T]).T
        if not (found := find_segments(posterior, sample, parts, odds, inside, _SEGMENTS_A_ROUND)):
            break
        effects = layout.segment_effects(range(len(segments), len(segments) + len(found)))
        wider = _sample(layout, history, (*segments, *found))
        trial = refine(posterior.with_columns(len(found), effects), wider, 12)
        if trial.evidence - posterior.evidence < 0.7 * min(found.values()):  # The search's approximation misled it.
            break
        posterior, sample, segments = trial, wider, (*segments, *found)
    if steps := find_steps(posterior, sample, layout.steps, _MOST_STEPS):
        posterior = refine(posterior.with_columns(0, steps), sample, 12)
    return Belief(posterior, segments)


def _weights(fits: Sequence[Posterior]) -> Floats:
    # Neither scale is the truth, so the evidence is tempered to keep some of each.
    return np.asarray(softmax([fit.evidence / 2 for fit in fits]))


def _sample(layout: Layout, history: History, segments: Sequence[Segment]) -> Sample:
    price = PriceScale(layout.usual, logarithmic=True)(history.markup)
    return Sample(*layout.entries(history.values, history.markup, segments), price, history.sold, history.importance)
