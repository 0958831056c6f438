"""Fitting the parametric outcome model, and predicting with it.

Its form makes sales fall with price, so it extrapolates sensibly where the log is thin and trees would be flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy.special import softmax

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.parametric.design import ModelDesign
from coat_trainer.demand.parametric.forward_selection import find_segments, find_steps
from coat_trainer.demand.parametric.latent_classes import TWO_CLASS_PENALTY, fit_two_classes
from coat_trainer.demand.parametric.likelihood import (
    PARTICIPATION,
    SENSITIVITY,
    WTP,
    EncodedOffers,
    LatentClasses,
    linear_indices,
)
from coat_trainer.demand.parametric.posterior import Posterior, fit_laplace
from coat_trainer.demand.parametric.segments import Parts, Segment
from coat_trainer.demand.training_data import TrainingData

_SEARCH_ROWS = 80_000  # Structure is selected on this many rows. More find smaller segments, but take longer.
_START_ROWS = 30_000  # More give the folds a nearer start, but are fitted before any fold can begin.
_SALES_TO_DEPART = 1_000  # A market that borrows seeks structure of its own from this many. Fewer seldom show any.
_MAX_SEGMENTS = 12  # Bounds the time of the search, and the width of the design matrix.
_SEGMENTS_PER_ROUND = 3  # More need fewer refits, but lean harder on the approximate Bayes factors.
_MAX_PRICE_STEPS = 3  # More would let the price response follow noise.
_MAX_RISE = 0.05  # Of the conversion. A lower limit repeats the search for segments on more logs, which takes time.
_CURVE_ROWS = 500  # Enough bookings to show the shape of the mean price response.
_MIN_REALISED_GAIN = 0.7  # Of the selection threshold. A refit that gains less shows that the approximation misled.
_TEMPERATURE = 2  # No form of curve is the true one, so the weights are tempered to keep some of each.
_MIN_MODEL_WEIGHT = 0.01  # A lighter curve is not worth its time in prediction.
_LOG_FLOOR = 0.25  # Of the usual markup. Below it the logarithm is continued by its tangent.
_COLD_STEPS, _WARM_STEPS, _FINAL_STEPS = 20, 12, 3  # Of Fisher scoring: from the prior, after a change, on all rows.


@dataclass(frozen=True)
class PriceScale:
    """The transform t(a) of a markup: a / usual - 1, or log(a / usual) continued linearly to zero and below."""

    usual: float
    logarithmic: bool

    def __call__(self, markup: Floats) -> Floats:
        ratio = (markup / self.usual).astype(np.float32)
        kept = np.maximum(ratio, _LOG_FLOOR)
        return np.asarray(np.log(kept) + (ratio - kept) / _LOG_FLOOR if self.logarithmic else ratio - 1)


@dataclass(frozen=True)
class CurveForm:
    """One form of the price response: a price scale and latent classes."""

    logarithmic: bool = True
    classes: LatentClasses = field(default_factory=LatentClasses)


@dataclass(frozen=True)
class SegmentedPosterior:
    """A posterior under one form of the price response, with the segments that its last columns stand for."""

    posterior: Posterior
    segments: tuple[Segment, ...] = ()
    form: CurveForm = field(default_factory=CurveForm)

    @property
    def log_marginal_likelihood(self) -> float:
        """The posterior's log marginal likelihood, less the penalty if there are two classes."""
        return self.posterior.log_marginal_likelihood - (TWO_CLASS_PENALTY if self.form.classes.upper_share else 0)

    def refitted(self, design: ModelDesign, sample: EncodedOffers, markup: Floats, steps: int) -> "SegmentedPosterior":
        """This form fitted to `sample`, starting from its present posterior."""
        own = replace(sample, price=PriceScale(design.usual, self.form.logarithmic)(markup), classes=self.form.classes)
        return replace(self, posterior=fit_laplace(self.posterior, own, steps))


@dataclass(frozen=True)
class ParametricModel:
    """A Bayesian model average over forms of the price response (Hoeting and others, 1999).

    p(x, a) = sum_k weight_k * p_k(x, a),    weight = softmax(log marginal likelihood / temperature)
    """

    design: ModelDesign
    curves: Sequence[SegmentedPosterior]
    """They have the same segments."""
    weights: Floats
    """Of the curves, summing to one."""
    name: str = "smooth"

    @property
    def segments(self) -> Sequence[Segment]:
        return self.curves[0].segments

    @property
    def likeliest(self) -> SegmentedPosterior:
        return self.curves[int(self.weights.argmax())]

    def predict(self, values: Floats, markups: Floats) -> Floats:
        """Purchase probabilities, shaped as in `OutcomeModel.predict`."""
        columns, weights = self.design.entries(values, None, self.segments)
        markup_columns, markup_weights = self.design.markup_term.entries(markups.T.ravel())
        total = np.zeros((markups.shape[1], len(values)), dtype=np.float32)  # Rows last, so that inner loops are long.
        for curve, weight in zip(self.curves, self.weights.tolist(), strict=True):
            coefficients, scale = curve.posterior.coefficients, PriceScale(self.design.usual, curve.form.logarithmic)
            own = linear_indices(columns, weights, coefficients)
            by_markup = linear_indices(markup_columns + self.design.basis.width, markup_weights, coefficients)
            by_markup = by_markup.reshape(3, *markups.T.shape)
            margin = own[WTP] + by_markup[WTP] + own[SENSITIVITY] * scale(markups.T)
            total += weight * curve.form.classes.probability(own[PARTICIPATION] + by_markup[PARTICIPATION], margin)
        return np.minimum(total, 1 - 1e-6).astype(float).T


def warm_start(
    design: ModelDesign, data: TrainingData, order: Ints, prior: SegmentedPosterior | None = None
) -> SegmentedPosterior:
    """Starting values for every fold: `prior`, or else the default one, fitted to the first rows of `order`.

    No structure is selected here, and each fold then converges on its own rows, so held-out offers hardly touch it.
    """
    prior = prior or SegmentedPosterior(Posterior.from_prior(design.prior(float(data.sold.mean()))))
    sample = encode_offers(design, data.take(order[:_START_ROWS]), prior.segments, form=prior.form)
    return replace(prior, posterior=fit_laplace(prior.posterior, sample, _COLD_STEPS))


def fit_parametric(design: ModelDesign, data: TrainingData, start: SegmentedPosterior) -> ParametricModel:
    """The model fitted to `data`, under the prior of `start` and from its values.

    The rows must be in random order: the structure is selected on the first of them, and then fitted to all.
    """
    head = data.take(slice(_SEARCH_ROWS))
    if design.borrowed and head.effective_sales < _SALES_TO_DEPART:
        sample = encode_offers(design, head, start.segments, form=start.form)
        first = replace(start, posterior=fit_laplace(start.posterior, sample, _COLD_STEPS))
    else:
        first, sample = select_structure(design, head, start)
    curves = [first, *([] if design.borrowed else _on_linear_scale(design, first, sample, head.markup))]
    if not first.form.classes.upper_share and (two := fit_two_classes(first.posterior, sample)):
        curves.append(replace(first, posterior=two[1], form=replace(first.form, classes=two[0])))
    curves = list(compress(curves, _model_weights(curves) > _MIN_MODEL_WEIGHT))
    if len(data) > len(head):
        sample = encode_offers(design, data, first.segments)
        curves = [curve.refitted(design, sample, data.markup, _FINAL_STEPS) for curve in curves]
    return ParametricModel(design, curves, _model_weights(curves))


def _on_linear_scale(
    design: ModelDesign, curve: SegmentedPosterior, sample: EncodedOffers, markup: Floats
) -> list[SegmentedPosterior]:
    return [replace(curve, form=CurveForm(logarithmic=False)).refitted(design, sample, markup, _WARM_STEPS)]


def select_structure(
    design: ModelDesign, data: TrainingData, current: SegmentedPosterior
) -> tuple[SegmentedPosterior, EncodedOffers]:
    """The posterior given `data`, with the segments and price steps that forward selection adds, and its encoding.

    Where each segment has markups of its own, the spline in the markup can stand in for the segments, which are then
    never found. It shows as sales that rise with price. The search is then run again without the spline, and its
    result is refitted with it. That is kept if it is likelier, or if its sales no longer rise: the two may fit the
    markups offered about equally well, but the first is far out between them.
    """
    found, sample = _select_segments(design, data, current, with_spline=True)
    if _rises(design, data, found):
        again, _ = _select_segments(design, data, current, with_spline=False)
        its_sample = encode_offers(design, data, again.segments, form=again.form)
        again = replace(again, posterior=fit_laplace(again.posterior, its_sample, _COLD_STEPS))
        likelier = again.posterior.log_marginal_likelihood > found.posterior.log_marginal_likelihood
        if likelier or not _rises(design, data, again):
            found, sample = again, its_sample
    if steps := find_steps(found.posterior, sample, design.steps, _MAX_PRICE_STEPS):
        found = replace(found, posterior=fit_laplace(found.posterior.with_columns(0, steps), sample, _WARM_STEPS))
    return found, sample


def _select_segments(
    design: ModelDesign, data: TrainingData, current: SegmentedPosterior, with_spline: bool
) -> tuple[SegmentedPosterior, EncodedOffers]:
    """The posterior given `data`, with the segments that forward selection adds, and the encoding with those."""
    segments = current.segments
    sample = encode_offers(design, data, segments, with_spline, current.form)
    posterior = fit_laplace(current.posterior, sample, _COLD_STEPS)
    predicates = Parts.of(data)
    while predicates.segments and len(segments) < len(current.segments) + _MAX_SEGMENTS:
        # A segment already found may be part of another, so that effects need not add up where two overlap.
        parts = predicates.with_segments(segments, data.values)
        if not (found := find_segments(posterior, sample, parts, _SEGMENTS_PER_ROUND)):
            break
        effects = design.segment_effects(range(len(segments), len(segments) + len(found)))
        wider = encode_offers(design, data, (*segments, *found), with_spline, current.form)
        candidate = fit_laplace(posterior.with_columns(len(found), effects), wider, _WARM_STEPS)
        gain = candidate.log_marginal_likelihood - posterior.log_marginal_likelihood
        if gain < _MIN_REALISED_GAIN * min(found.values()):
            break
        posterior, sample, segments = candidate, wider, (*segments, *found)
    return SegmentedPosterior(posterior, segments, current.form), sample


def _rises(design: ModelDesign, data: TrainingData, fitted: SegmentedPosterior) -> bool:
    """Whether the same bookings would buy notably more at some knot of the markup's spline than at a lower one."""
    model = ParametricModel(design, [fitted], np.ones(1))
    sales = model.predict(data.values[:_CURVE_ROWS], design.markup_term.knots[None]).mean(axis=0)
    return bool((sales - np.minimum.accumulate(sales) > _MAX_RISE * data.sold.mean()).any())


def _model_weights(curves: Sequence[SegmentedPosterior]) -> Floats:
    """Each curve's tempered posterior probability."""
    return np.asarray(softmax([curve.log_marginal_likelihood / _TEMPERATURE for curve in curves]))


def encode_offers(
    design: ModelDesign,
    data: TrainingData,
    segments: Sequence[Segment],
    with_spline: bool = True,
    form: CurveForm | None = None,
) -> EncodedOffers:
    """The likelihood's inputs for `data`, by default on the logarithmic price scale and with one class."""
    form = form or CurveForm()
    price = PriceScale(design.usual, form.logarithmic)(data.markup)
    return EncodedOffers(
        *design.entries(data.values, data.markup if with_spline else None, segments),
        price,
        data.sold,
        data.sample_weight.astype(np.float32),
        form.classes,
    )
