"""The test for sample ratio mismatch: whether the arms have other shares of the units than they were given."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

FALSE_ALARM_RATE = 0.001
"""For one experiment, however often one looks. Low, because a fleet runs a thousand."""
_CONCENTRATION = 50
"""Of the Dirichlet prior around the planned shares. More finds small mismatches sooner, and gross ones later."""


class ArmUnits(NamedTuple):
    """An arm's planned share in one period, and the distinct units that it had then."""

    share: float
    units: int


def has_mismatch(periods: Iterable[Sequence[ArmUnits]]) -> bool:
    """Whether any period's units contradict its shares. Periods come oldest first, each with all its arms.

    Periods may have units in common, so each is tested alone, the k-th at FALSE_ALARM_RATE / (k (k + 1)). These sum to
    FALSE_ALARM_RATE. The same holds if each unit is counted only in the period in which it first came.
    """
    return any(
        _log_bayes_factor([arm for arm in arms if arm.share > 0]) > math.log(k * (k + 1) / FALSE_ALARM_RATE)
        for k, arms in enumerate(periods, 1)
    )


def _log_bayes_factor(arms: Sequence[ArmUnits]) -> float:
    """The log of the sequential multinomial test's martingale (Lindon and Malek, 2022), for units n and shares p:

    B(c p + n) / B(c p) / prod p^n,    with B the multivariate beta function and c the prior's concentration
    """
    total = sum(arm.share for arm in arms)
    factor = math.lgamma(_CONCENTRATION) - math.lgamma(_CONCENTRATION + sum(arm.units for arm in arms))
    for share, units in arms:
        prior = _CONCENTRATION * share / total
        factor += math.lgamma(prior + units) - math.lgamma(prior) - units * math.log(share / total)
    return factor
