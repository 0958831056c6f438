"""Sensitivity of a gain to a hidden confounder: what is left of it under a stated bias in the elasticity.

Prices that followed a hidden driver of demand make dear offers sell well, so the measured elasticity is too flat. If it
is too flat by b, an offer logged at the markup a would sell, to first order, this many at the markup p:

    mu(x, p) * (1 - b * log(p / a))

So the gain of the markups pi over the markups pi_0 is overstated by

    loss = b * sum_i w_i * (g_i(pi_i) - g_i(pi_0_i)),    g_i(p) = (p - cost_i) * mu(x_i, p) * log(p / a_i)

The sum is over the observed offers, since no driver moved a randomised price. Rises add to it and cuts take from it.
It is linear in b, so a gain that holds with no bias and with the stated one holds with any between.

No log can bound b. The stated bias grows as the measured response flattens, because a stronger driver flattens it more.
"""

from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import StatedBias
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.decision.findings import Gain
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.overlap import relative_rise
from coat_trainer.demand.page import Page
from coat_trainer.identification.elasticity import modelled_elasticity, page_elasticity


class _Elasticities(NamedTuple):
    measured: float
    stated: float


def loss_under_bias(demand: Demand, markups: Floats, baseline: Floats, parameters: DecisionParameters) -> Floats:
    """Each offer's part of the most by which the stated bias, or a smaller one, lowers the gain over `baseline`.

    The parts are in the units of the doubly robust scores, which is margin times the sample weight. Their sum is never
    negative, so one market's cuts in price cannot pay for another's rises.
    """
    if _is_randomised(demand).all():
        return np.zeros(len(markups))
    return _losses(demand, markups, baseline, _elasticities(modelled_elasticity(demand), parameters))


def gain_under_bias(
    demand: Demand, markups: Floats, baseline: Floats, gain: Gain, parameters: DecisionParameters
) -> StatedBias | None:
    """What is left of the `gain` of `markups` over `baseline`. None if it is unknown, or every offer was randomised."""
    if gain.deciding is None or _is_randomised(demand).all():
        return None
    elasticities = _elasticities(modelled_elasticity(demand), parameters)
    whole = abs(demand.expected_earnings(baseline).sum()) if gain.relative else demand.data.sample_weight.sum()
    return _stated(elasticities, gain, _losses(demand, markups, baseline, elasticities).sum() / whole)


def page_under_bias(
    page: Page, markups: Floats, baseline: Floats, gain: Gain, parameters: DecisionParameters
) -> tuple[StatedBias | None, Floats]:
    """`gain_under_bias` and `loss_under_bias` for a page.

    A driver raises all its prices and all its sales, so the elasticity that it flattens is that of the whole page.
    """
    observed = page.spread([~_is_randomised(demand) for demand in page.demands], 0)
    if not observed.any():
        return None, np.zeros(len(page))
    elasticities = _elasticities(page_elasticity(page), parameters)
    new, old = map(page.expected_earnings, (markups, baseline))
    new_rise, old_rise = (np.nan_to_num(relative_rise(each, page.logged, page.usual)) for each in (markups, baseline))
    losses = (elasticities.measured - elasticities.stated) * (observed * (new * new_rise - old * old_rise)).sum(axis=0)
    losses *= losses.sum() > 0
    whole = abs(old.sum()) if gain.relative else page.weight.sum()
    return _stated(elasticities, gain, losses.sum() / whole), losses


def _stated(elasticities: _Elasticities, gain: Gain, loss: float) -> StatedBias | None:
    if gain.deciding is None:
        return None
    return StatedBias(
        measured_elasticity=elasticities.measured,
        stated_elasticity=elasticities.stated,
        gain=gain.deciding.less(loss),
        in_money=gain.relative is None,
    )


def _elasticities(measured: float, parameters: DecisionParameters) -> _Elasticities:
    """The measured elasticity is the outcome model's. A thin market's own estimate would be mostly noise."""
    return _Elasticities(measured, min(parameters.stated_elasticity, measured - parameters.least_bias))


def _losses(demand: Demand, markups: Floats, baseline: Floats, elasticities: _Elasticities) -> Floats:
    logged = demand.data.markup

    def exposure(prices: Floats) -> Floats:
        rise = relative_rise(prices, logged, demand.propensity.usual)
        return demand.expected_earnings(prices) * rise if rise.any() else rise

    bias = elasticities.measured - elasticities.stated
    losses = np.where(_is_randomised(demand), 0, bias * (exposure(markups) - exposure(baseline)))
    return losses if losses.sum() > 0 else np.zeros(len(losses))


def _is_randomised(demand: Demand) -> Bools:
    logged = demand.propensity.logged
    return np.zeros(len(demand.data), dtype=bool) if logged is None else ~np.isnan(logged)
