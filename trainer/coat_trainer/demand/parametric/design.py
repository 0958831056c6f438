"""The design matrix of the parametric model for one market, and the prior on its coefficients."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import logit

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.parametric.basis import Basis, EffectFamily, PriorComponent, Term, empty_entries
from coat_trainer.demand.parametric.forward_selection import SEGMENT_SD
from coat_trainer.demand.parametric.likelihood import PARTICIPATION, SENSITIVITY, WTP
from coat_trainer.demand.parametric.posterior import Effect, Prior
from coat_trainer.demand.parametric.segments import Segment, membership
from coat_trainer.demand.training_data import TrainingData, usual_markup
from coat_trainer.offers.offers import Covariate

# Prior standard deviations, in log odds. Empirical Bayes revises those of the families.
_PRIOR_SD: dict[EffectFamily, dict[int, float]] = {
    "effect": {PARTICIPATION: 0.16, WTP: 0.25, SENSITIVITY: 0.08},
    "random_walk": {PARTICIPATION: 0.05, WTP: 0.1},
    "hinge": {PARTICIPATION: 0.03, WTP: 0.08},
    "segment": SEGMENT_SD,
    "market": {PARTICIPATION: 0.3, WTP: 0.4, SENSITIVITY: 0.3},
    "cross": {PARTICIPATION: 0.1, WTP: 0.7, SENSITIVITY: 0.2},
}
_INTERCEPT_SD = {PARTICIPATION: 2.0, WTP: 1.0, SENSITIVITY: 1.5}
_STEP_SD = 0.3
_CHOICE_SENSITIVITY_SD = 6.0  # For a choice between rivals, which turns far more steeply on price than a purchase does.
# Prior means of the intercepts. At the usual markup they give about the logged conversion, and an elasticity near -1.
_PARTICIPANTS_PER_SALE, _MAX_PARTICIPATION, _MEAN_WTP, _MEAN_SENSITIVITY = 1.6, 0.9, 0.5, -3.0
_MARKUP_KNOTS = 17  # More place a step in the price response more exactly, but leave fewer offers to show it.
_CACHED_ROWS = 4096  # Terms are written one by one, so a block of rows should stay in the processor's cache.
_INDICES = 3
_ONE = np.ones((1, 1))


class ModelDesign:
    """The model's columns: the covariates' basis, a spline in the markup, any borrowed indices, and the segments."""

    def __init__(self, data: TrainingData, usual: float | None = None) -> None:
        self.usual = usual or usual_markup(data.markup)
        self.borrowed: Callable[[Floats], Floats] | None = None
        self.basis = Basis(data.covariates)
        self.markup_term = Term.of(Covariate("markup", data.markup), 0, knots=_MARKUP_KNOTS)
        self.width = self.basis.width + self.markup_term.width
        self._hinges = PriorComponent("hinge", self.basis.width, self.markup_term.hinge_loadings(data.markup))
        rises = np.tri(self.markup_term.width, len(self.markup_term.knots), 0)[:, 1:]
        self.steps = [Effect(PARTICIPATION, self.basis.width, rise[:, None], _STEP_SD) for rise in rises.T]
        """Candidate steps in the price response, one between each two knots, for forward selection."""
        self._intercept_sd = _INTERCEPT_SD
        if any(each.is_alternative for each in data.covariates):
            # A choice turns steeply on the markups. Where they moved together, a bend could stand in for the rival's.
            self._hinges, self.steps = replace(self._hinges, loadings=np.zeros((self.markup_term.width, 0))), []
            self._intercept_sd = _INTERCEPT_SD | {SENSITIVITY: _CHOICE_SENSITIVITY_SD}

    def borrowing(self, indices: Callable[[Floats], Floats]) -> Self:
        """This design with three more columns, which `indices` gives for the covariates."""
        wider = copy.copy(self)
        wider.borrowed, wider.width = indices, self.width + _INDICES
        return wider

    def prior(self, conversion: float) -> Prior:
        """The default prior: the usual markup is near the best one, and covariates have small effects."""
        mean = np.zeros((_INDICES, self.width))
        mean[:, 0] = logit(min(_PARTICIPANTS_PER_SALE * conversion, _MAX_PARTICIPATION)), _MEAN_WTP, _MEAN_SENSITIVITY
        return Prior.of(
            mean, [*(Effect(index, 0, _ONE, sd) for index, sd in self._intercept_sd.items()), *self.effects()]
        )

    def effects(self, sd_scale: float = 1.0) -> list[Effect]:
        """The random effects of the covariates and of the markup's spline, with their deviations times `sd_scale`."""
        return [
            Effect(index, component.start, component.loadings, sd * sd_scale, component.family)
            for component in (*self.basis.prior_components, self._hinges)
            if component.loadings.size
            for index, sd in _PRIOR_SD[component.family].items()
        ]

    def segment_effects(self, segments: range) -> list[Effect]:
        """The random effects of the segments with these numbers, on participation and willingness to pay."""
        return [
            Effect(index, self.width + segment, _ONE, sd, "segment")
            for segment in segments
            for index, sd in _PRIOR_SD["segment"].items()
        ]

    def entries(self, values: Floats, markup: Floats | None, segments: Sequence[Segment]) -> tuple[Ints, Floats]:
        """The sparse design matrix, as column numbers and weights. Without `markup`, its spline is left out."""
        shared = self.basis.nonzeros + (0 if markup is None else self.markup_term.nonzeros)
        lent = _INDICES if self.borrowed else 0
        columns, weights = empty_entries(len(values), shared + lent + len(segments))
        for start in range(0, len(values), _CACHED_ROWS):
            rows, after = slice(start, start + _CACHED_ROWS), self.basis.nonzeros
            self.basis.write(values[rows], columns[rows], weights[rows])
            if markup is not None:
                self.markup_term.write(markup[rows], self.basis.width, columns[rows, after:], weights[rows, after:])
            if self.borrowed:
                weights[rows, shared : shared + lent] = self.borrowed(values[rows])
        columns[:, shared:] = self.width + np.arange(-lent, len(segments))
        weights[:, shared + lent :] = membership(segments, values).T
        return columns, weights
