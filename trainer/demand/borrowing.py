"""What the product's other markets suggest about a small one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import logit

from policy_store.values import value_key
from trainer.arrays import Floats
from trainer.demand.history import History, usual_markup
from trainer.demand.layout import Layout
from trainer.demand.likelihood import INTEREST
from trainer.demand.posterior import Effect, Posterior, Prior
from trainer.demand.segments import Test
from trainer.demand.smooth import Belief, learn
from trainer.offers.offers import Covariate, Offers

_TRUST, _DOUBT = 0.85, 0.35  # The peers' effects are expected to hold here at this strength, give or take.
_TIGHTNESS = 0.6


def borrow(layout: Layout, own: History, peers: Sequence[Offers]) -> Belief:
    """A prior centred on the peers' demand. The market's own log can weaken it, or reverse it."""
    pooled = _pooled(own, peers, layout.usual)
    # Each peer has a segment of its own, so that its level of demand is not taken for an effect.
    levels = tuple((Test(len(own.covariates), among=(peer,)),) for peer in range(len(peers)))
    start = Posterior.before_data(layout.prior(float(pooled.sold.mean())))
    start = start.with_columns(len(levels), layout.segment_effects(range(len(levels))))
    shared = learn(layout, pooled, Belief(start, levels))
    coefficients, peer = shared.posterior.coefficients, len(own.covariates)
    constants = coefficients[:, 0] + coefficients[:, layout.width : layout.width + len(levels)].mean(axis=1)
    constants[INTEREST] += logit(own.sold.mean()) - logit(pooled.sold.mean())
    # A segment within one peer says nothing of this market.
    general = np.array([all(test.covariate != peer for test in segment) for segment in shared.segments])
    segments = tuple(compress(shared.segments, general))
    effects = coefficients[:, np.append(np.ones(layout.width, dtype=bool), general)]
    effects[:, 0] = effects[:, layout.basis.width : layout.width] = 0  # Kinks belong to a market's own prices.
    mean = _TRUST * effects
    mean[:, 0] = constants
    doubts = [
        *layout.prior(float(own.sold.mean()), _TIGHTNESS).effects,
        *layout.segment_effects(range(len(segments)), _TIGHTNESS / 2),
        *(Effect(index, 0, row[:, None], _DOUBT) for index, row in enumerate(effects)),
    ]
    return Belief(Posterior.before_data(Prior(mean, doubts)), segments)


def _pooled(own: History, peers: Sequence[Offers], usual: float) -> History:
    """The peers' offers in this market's codes and at its level of prices, with each row's peer as a last column."""
    values = np.vstack(
        [
            np.column_stack([*(_recoded(covariate, peer) for covariate in own.covariates), np.full(len(peer), number)])
            for number, peer in enumerate(peers)
        ]
    )
    markup = np.concatenate([peer.markup * usual / usual_markup(peer.markup) for peer in peers])
    sold = np.concatenate([peer.accepted for peer in peers])
    return replace(own, values=values, markup=markup, sold=sold, importance=np.ones(len(sold)))


def _recoded(own: Covariate, peer: Offers) -> Floats:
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
