"""The smooth model's columns for one market, and what is believed about them before its log is read."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from trainer.arrays import Floats, Ints
from trainer.demand.basis import Basis, Kind, Shape, Term, empty_entries
from trainer.demand.discovery import SPREADS
from trainer.demand.history import History, usual_markup
from trainer.demand.likelihood import INTEREST, SENSITIVITY, WORTH
from trainer.demand.posterior import Effect, Prior
from trainer.demand.segments import Segment, members
from trainer.offers.offers import Covariate

# Expected standard deviations, in log odds. They are only starting points: the log revises them.
_SPREADS: dict[Kind, dict[int, float]] = {
    "effect": {INTEREST: 0.16, WORTH: 0.25, SENSITIVITY: 0.08},
    "wiggle": {INTEREST: 0.05, WORTH: 0.1},
    "bend": {INTEREST: 0.03, WORTH: 0.08},
    "segment": SPREADS,
}
_CONSTANT_SPREADS = {INTEREST: 2.0, WORTH: 1.0, SENSITIVITY: 1.5}
_STEP_SPREAD = 0.3
_KINK_KNOTS = 17
_CACHED_ROWS = 4096  # Terms are written one by one, so a block of rows should stay in the processor's cache.
_ONE = np.ones((1, 1))


class Layout:
    """The covariates' basis, then the markup's own term for bends and steps in the curve, then any segments."""

    def __init__(self, history: History) -> None:
        self.usual = usual_markup(history.markup)
        self.basis = Basis(history.covariates)
        self.kinks = Term.of(Covariate("markup", history.markup), 0, knots=_KINK_KNOTS)
        self.width = self.basis.width + self.kinks.width
        self._bends = Shape("bend", self.basis.width, self.kinks.bends(history.markup))
        rises = np.tri(self.kinks.width, len(self.kinks.knots), 0)[:, 1:]
        self.steps = [Effect(INTEREST, self.basis.width, rise[:, None], _STEP_SPREAD) for rise in rises.T]
        """A step in the curve between each two knots; the fit takes up only those that the log shows."""

    def prior(self, conversion: float, tightness: float = 1.0) -> Prior:
        """The usual markup is near the best one (an elasticity close to -1), and covariates matter a little."""
        mean = np.zeros((3, self.width))
        mean[:, 0] = logit(min(1.6 * conversion, 0.9)), 0.5, -3.0
        effects = [Effect(index, 0, _ONE, spread * tightness) for index, spread in _CONSTANT_SPREADS.items()]
        effects += [
            Effect(index, shape.start, shape.patterns, spread * tightness, shape.kind)
            for shape in (*self.basis.shapes, self._bends)
            if shape.patterns.size
            for index, spread in _SPREADS[shape.kind].items()
        ]
        return Prior(mean, effects)

    def segment_effects(self, segments: range, tightness: float = 1.0) -> list[Effect]:
        return [
            Effect(index, self.width + segment, _ONE, spread * tightness, "segment")
            for segment in segments
            for index, spread in _SPREADS["segment"].items()
        ]

    def entries(self, values: Floats, markup: Floats | None, segments: Sequence[Segment]) -> tuple[Ints, Floats]:
        """The columns that each row touches, and its weight in each. Without `markup`, the kinks are left out."""
        shared = self.basis.touches + (0 if markup is None else self.kinks.touches)
        columns, weights = empty_entries(len(values), shared + len(segments))
        for start in range(0, len(values), _CACHED_ROWS):
            rows, after = slice(start, start + _CACHED_ROWS), self.basis.touches
            self.basis.write(values[rows], columns[rows], weights[rows])
            if markup is not None:
                self.kinks.write(markup[rows], self.basis.width, columns[rows, after:], weights[rows, after:])
        columns[:, shared:], weights[:, shared:] = self.width + np.arange(len(segments)), members(segments, values)
        return columns, weights
