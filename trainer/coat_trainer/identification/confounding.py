"""Falsification tests: price responses that demand does not have, and so signs of a hidden confounder.

Each rests on the partialling-out estimate of the elasticity in a set of offers (Robinson, 1988):

    elasticity = sum d_i * r_i / sum d_i^2 * mean(a) / mean(y)

d is the markup less its expectation, and r the outcome less its probability at that expected markup, both centred
within the propensity strata. Standard errors are cluster-robust.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.decision.findings import Measured, Rise
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.overlap import LITTLE_VARIATION

_PRICE_BANDS = 6  # Quantile bands of d. Runs of two to four are tested; more bands would each hold too few sales.
_MIN_SEGMENT = 0.1  # Of the offers. Smaller segments would multiply the tests, and move little revenue.
_MIN_SALES = 30  # With fewer, the normal approximation fails.
_MAX_ROWS = 200_000  # More would only take longer.


@dataclass(frozen=True)
class PriceResponse:
    """A sample of a log's offers, with the markup and the outcome each less what the covariates predict."""

    rows: Ints
    markup: Floats
    sold: Bools
    markup_residual: Floats
    sale_residual: Floats
    stratum: Ints
    group: Ints
    design_effect: float = 1.0

    @classmethod
    def of(cls, demand: Demand) -> Self:
        data, propensity, rows = demand.data, demand.propensity, demand.folds.order[:_MAX_ROWS]
        deviation = np.clip(data.markup - propensity.expected_markup, -propensity.usual, propensity.usual)
        residual = data.sold - predict_out_of_fold(data, demand.folds, demand.models, propensity.expected_markup)
        stratum, group = propensity.stratum[rows], demand.folds.group[rows]
        parts = data.markup[rows], data.sold[rows], deviation[rows], residual[rows]
        return cls(rows, *parts, stratum, group, data.design_effect)

    def elasticity(self, among: Bools | None = None) -> Measured | None:
        """The elasticity among some of the offers, or None if they have too few sales or no variation in price."""
        rows = slice(None) if among is None else np.flatnonzero(among)  # A mask is slow to apply many times.
        stratum, sold, markup = self.stratum[rows], self.sold[rows], self.markup[rows]
        if sold.sum() < _MIN_SALES * self.design_effect or not np.ptp(markup):
            return None
        sizes, level = np.maximum(np.bincount(stratum), 1), np.abs(markup)
        d, r = (
            part - (np.bincount(stratum, part) / sizes)[stratum]
            for part in (self.markup_residual[rows], self.sale_residual[rows])
        )
        if d.std() <= np.finfo(np.float32).eps * level.mean():
            return None
        scale = level.mean() / sold.mean() / (d @ d)
        error = np.linalg.norm(np.bincount(self.group[rows], d * (r - d * (d @ r) / (d @ d))))
        return Measured(float(scale * (d @ r)), float(scale * error))


def find_rises(demand: Demand, response: PriceResponse) -> Iterator[Rise]:
    """Where sales most clearly rise with price: in the whole log, in a range of markups, and in a segment."""
    families = [{"": np.ones(len(response.rows), dtype=bool)}]
    # Where prices hardly vary, the residuals of a part of the log are mostly the errors of the models.
    if demand.overlap.variation >= LITTLE_VARIATION:
        families += [dict(_price_ranges(response)), dict(_segments(demand, response.rows))]
    for family in families:
        found = {where: response.elasticity(among) for where, among in family.items()}
        scores = {where: each.estimate / each.error for where, each in found.items() if each and each.error}
        if scores:
            where = max(scores, key=scores.__getitem__)
            yield Rise(where, float(ndtr(-scores[where])) * len(scores))


def _price_ranges(response: PriceResponse) -> Iterator[tuple[str, Bools]]:
    """Runs of neighbouring bands of the markup's residual, each with its place in words."""
    cuts = np.quantile(response.markup_residual, np.linspace(0, 1, _PRICE_BANDS + 1))
    for width in range(2, _PRICE_BANDS - 1):
        for low, high in zip(cuts, cuts[width:], strict=False):
            among = (response.markup_residual >= low) & (response.markup_residual <= high)
            cheap, dear = np.quantile(response.markup[among], [0.1, 0.9])
            yield f" at markups from about {cheap:.3g} to {dear:.3g}", among


def _segments(demand: Demand, rows: Ints) -> Iterator[tuple[str, Bools]]:
    """Each category's common values, and the ends of each other covariate's range, named in words."""
    for covariate, values in zip(demand.data.covariates, demand.data.values_of(rows).T, strict=True):
        parts = {}
        if covariate.labels is not None:
            common = np.flatnonzero(np.bincount(values.astype(int)) >= _MIN_SEGMENT * len(rows))
            parts = {covariate.labels[code] or "blank": values == code for code in common}
        if not covariate.is_category and not np.isnan(values).all():
            low, high = np.nanquantile(values, [1 / 3, 2 / 3])
            parts |= {"low": values <= low, "high": values >= high}
        for level, among in parts.items():
            if _MIN_SEGMENT <= among.mean() < 1:
                yield f' where "{covariate.name}" is {level}', among
