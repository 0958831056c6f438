"""An informative prior for a small market, fitted to the pooled offers of the product's other markets."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import logit

from coat_store.text.values import value_key
from coat_trainer.core.arrays import Floats
from coat_trainer.demand.parametric.design import ModelDesign
from coat_trainer.demand.parametric.likelihood import PARTICIPATION
from coat_trainer.demand.parametric.model import SegmentedPosterior, select_structure
from coat_trainer.demand.parametric.posterior import Effect, Posterior, Prior
from coat_trainer.demand.parametric.segments import Predicate
from coat_trainer.demand.training_data import TrainingData, usual_markup
from coat_trainer.offers.offers import Covariate, Offers

# The factor by which the peers' effects carry over. A higher mean or a lower SD helps more, and misleads more.
_TRANSFER_MEAN, _TRANSFER_SD = 0.85, 0.35
_SD_SCALE = 0.6  # The peers explain part of each effect, so the market's own deviations get a narrower prior.


def fit_peer_prior(design: ModelDesign, own: TrainingData, peers: Sequence[Offers]) -> SegmentedPosterior:
    """A prior centred on the peers' effects, which the market's own log can weaken or reverse.

        coefficients = c * peers' coefficients + own deviations,    c ~ N(_TRANSFER_MEAN, _TRANSFER_SD^2)

    There is one c for each index. The participation intercept is shifted to the market's own conversion.
    """
    pooled = _pooled(own, peers, design.usual)
    # Each peer has a segment of its own, so that its level of demand is not taken for an effect.
    levels = tuple((Predicate(len(own.covariates), among=(peer,)),) for peer in range(len(peers)))
    start = Posterior.from_prior(design.prior(float(pooled.sold.mean())))
    start = start.with_columns(len(levels), design.segment_effects(range(len(levels))))
    shared, _ = select_structure(design, pooled, SegmentedPosterior(start, levels))
    coefficients, peer = shared.posterior.coefficients, len(own.covariates)
    intercepts = coefficients[:, 0] + coefficients[:, design.width : design.width + len(levels)].mean(axis=1)
    intercepts[PARTICIPATION] += logit(own.sold.mean()) - logit(pooled.sold.mean())
    # A segment within one peer says nothing of this market.
    general = np.array([all(predicate.covariate != peer for predicate in segment) for segment in shared.segments])
    segments = tuple(compress(shared.segments, general))
    effects = coefficients[:, np.append(np.ones(design.width, dtype=bool), general)]
    effects[:, 0] = effects[:, design.basis.width : design.width] = 0  # The markup's spline does not carry over.
    mean = _TRANSFER_MEAN * effects
    mean[:, 0] = intercepts
    deviations = [
        *design.prior(float(own.sold.mean()), _SD_SCALE).effects,
        *design.segment_effects(range(len(segments)), _SD_SCALE / 2),
        *(Effect(index, 0, row[:, None], _TRANSFER_SD) for index, row in enumerate(effects)),
    ]
    return SegmentedPosterior(Posterior.from_prior(Prior.of(mean, deviations)), segments)


def _pooled(own: TrainingData, peers: Sequence[Offers], usual: float) -> TrainingData:
    """The peers' offers in this market's codes and at its level of prices, shuffled, with the peer as a last column."""
    values = np.vstack(
        [
            np.column_stack([*(_recoded(covariate, peer) for covariate in own.covariates), np.full(len(peer), number)])
            for number, peer in enumerate(peers)
        ]
    )
    markup = np.concatenate([peer.markup * usual / usual_markup(peer.markup) for peer in peers])
    sold = np.concatenate([peer.accepted for peer in peers])
    weight = np.concatenate([np.full(len(peer), 1 / peer.design_effect) for peer in peers])
    pooled = replace(own, values=values, markup=markup, sold=sold, quantity=1.0 * sold, sample_weight=weight, cost=None)
    return pooled.take(np.random.default_rng(0).permutation(len(sold)))


def _recoded(own: Covariate, peer: Offers) -> Floats:
    """The peer's values of a covariate in this market's codes; NaN where it lacks the covariate or the code."""
    theirs = next((covariate for covariate in peer.covariates if covariate.name == own.name), None)
    if theirs is None or (theirs.labels is None) != (own.labels is None):
        # The date among them: another market's seasons need not be this one's.
        return np.full(len(peer), np.nan)
    if own.labels is None or theirs.labels is None:
        return theirs.values
    codes = {value_key(label): code for code, label in enumerate(own.labels)}
    return np.asarray(
        np.array([codes.get(value_key(label), np.nan) for label in theirs.labels])[theirs.values.astype(int)]
    )
