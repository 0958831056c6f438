"""The smooth model of demand: it knows that dearer sells less, so it stays sane where the log is thin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import softmax

from trainer.arrays import Floats
from trainer.demand.crowds import HURDLE, fit_two_crowds
from trainer.demand.discovery import find_segments, find_steps
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.likelihood import INTEREST, SENSITIVITY, WORTH, Crowds, Sample, linear_indexes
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
class Curve:
    """One form for the response to price, fitted."""

    scale: PriceScale
    crowds: Crowds
    posterior: Posterior

    @property
    def evidence(self) -> float:
        return self.posterior.evidence - (HURDLE if self.crowds.lavish else 0)

    def refined(self, sample: Sample, markup: Floats, steps: int) -> "Curve":
        own = replace(sample, price=self.scale(markup), crowds=self.crowds)
        return replace(self, posterior=refine(self.posterior, own, steps))


@dataclass(frozen=True)
class SmoothModel:
    """An average over forms of curve, weighted by their evidence."""

    layout: Layout
    segments: Sequence[Segment]
    curves: Sequence[Curve]

    def chances(self, values: Floats, markups: Floats) -> Floats:
        columns, weights = self.layout.entries(values, None, self.segments)
        kink_columns, kink_weights = self.layout.kinks.entries(markups.ravel())
        total = np.zeros((len(values), markups.shape[1]))
        for curve, weight in zip(self.curves, _weights(self.curves), strict=True):
            coefficients = curve.posterior.coefficients
            own = linear_indexes(columns, weights, coefficients)[:, None]  # rows x 1 x 3
            kinks = linear_indexes(kink_columns + self.layout.basis.width, kink_weights, coefficients)
            kinks = kinks.reshape(*markups.shape, 3)
            margin = own[..., WORTH] + kinks[..., WORTH] + own[..., SENSITIVITY] * curve.scale(markups)
            total += weight * curve.crowds.chance(own[..., INTEREST] + kinks[..., INTEREST], margin)
        return total


def fit_smooth(layout: Layout, history: History, borrowed: Belief | None) -> SmoothModel:
    """The history must be in random order: the structure is sought on its first rows, and then fitted to all."""
    head = history.take(slice(_SEARCH_ROWS))
    belief = learn(layout, head, borrowed or Belief(Posterior.before_data(layout.prior(float(history.sold.mean())))))
    sample = _sample(layout, head, belief.segments)
    first = Curve(PriceScale(layout.usual, logarithmic=True), Crowds(), belief.posterior)
    curves = [first, replace(first, scale=PriceScale(layout.usual, logarithmic=False)).refined(sample, head.markup, 12)]
    if two := fit_two_crowds(belief.posterior, sample):
        curves.append(Curve(first.scale, *two))
    curves = list(compress(curves, _weights(curves) > 0.01))
    if len(history) > len(head):
        sample = _sample(layout, history, belief.segments)
        curves = [curve.refined(sample, history.markup, 3) for curve in curves]
    return SmoothModel(layout, belief.segments, curves)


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


def _weights(curves: Sequence[Curve]) -> Floats:
    # No form is the truth, so the evidence is tempered to keep some of each.
    return np.asarray(softmax([curve.evidence / 2 for curve in curves]))


def _sample(layout: Layout, history: History, segments: Sequence[Segment]) -> Sample:
    price = PriceScale(layout.usual, logarithmic=True)(history.markup)
    return Sample(*layout.entries(history.values, history.markup, segments), price, history.sold, history.importance)
