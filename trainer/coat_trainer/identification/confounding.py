"""Falsification tests: price responses that demand does not have, and so signs of a hidden confounder.

Each rests on the partialling-out estimate of the elasticity in a set of offers (Robinson, 1988):

    elasticity = sum d_i * r_i / sum d_i^2 * mean(a) / mean(y)

d is the markup less its expectation, and r the outcome less its probability at that expected markup, both centred
within the propensity strata. Standard errors are cluster-robust.
"""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from coat_store.policy.evidence import Estimate
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.thresholds import FLAT_ELASTICITY, Z_95
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.overlap import LITTLE_VARIATION
from coat_trainer.offers.offers import Offers

_FALSE_ALARMS = 0.005  # Of each family of tests, where demand is wholly flat. Falling demand raises far fewer.
_INELASTIC = -0.5  # A response that levels off is suspect above this. Below, two kinds of buyer could explain it.
_UNIT_ELASTIC = -1.0  # Above this, raising every price seems to raise revenue.
_PRICE_BANDS = 6  # Quantile bands of d. Runs of two to four are tested; more bands would each hold too few sales.
_MIN_SEGMENT = 0.1  # Of the offers. Smaller segments would multiply the tests, and move little revenue.
_MIN_SALES = 30  # With fewer, the normal approximation fails.
_MAX_ROWS = 200_000  # More would only take longer.


class Elasticity(NamedTuple):
    """An estimate of d log(sales) / d log(markup), with its standard error."""

    estimate: float
    error: float

    @property
    def interval(self) -> Estimate:
        half_width = Z_95 * self.error
        return Estimate(estimate=self.estimate, low=self.estimate - half_width, high=self.estimate + half_width)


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

    def elasticity(self, among: Bools | None = None) -> Elasticity | None:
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
        return Elasticity(float(scale * (d @ r)), float(scale * error))


def confounding_warnings(
    demand: Demand, response: PriceResponse, markups: Floats, offers: Offers, product: str
) -> Iterator[str]:
    """A warning against promotion if the price response is implausible, with the command for an experiment.

    `markups` are the new table's, for each offer. A flat response is believed if the offers are randomised, or if the
    table does not act on it by raising most prices.
    """
    sign = _rise(demand, response)
    if not sign and _raises_observed_prices(markups, offers):
        sign = _flatness(response)
    if sign:
        yield (
            f"Among like bookings, {sign}. Something that the log lacks, such as peak days, probably drove both price "
            "and demand, so the estimates cannot be trusted and the policy is not recommended. Add it to "
            f"demand.context, or randomise the live table's prices and train again: {_command(offers, product)}"
        )


def inelasticity_warnings(response: PriceResponse, markups: Floats, offers: Offers, product: str) -> Iterator[str]:
    """A warning if the table raises most prices because observed demand is inelastic.

    It blocks nothing, since prices that are too low look the same as a mild hidden driver in any log.
    """
    overall = response.elasticity() if _raises_observed_prices(markups, offers) else None
    if overall and overall.estimate > _UNIT_ELASTIC:
        yield (
            f"Most prices rise, because sales fell little with price in the log (elasticity {overall.estimate:z.1f}). "
            "It would look the same if busy days had raised both the old prices and demand, and this table could then "
            f"lose much. Only an experiment can tell, so run one before you promote it: {_command(offers, product)}"
        )


def _raises_observed_prices(markups: Floats, offers: Offers) -> bool:
    return not offers.all_randomised and bool(np.mean(markups > offers.markup) > 0.5)


def _command(offers: Offers, product: str) -> str:
    return shlex.join(["coat", "experiment", "start", offers.market, "--product", product, "--vary", "0.25"])


def _flatness(response: PriceResponse) -> str | None:
    """In words, how the price response is implausibly flat, if it is.

    Demand that is inelastic because prices are too low grows more elastic as they rise. A driver that sets some days
    apart does the opposite: sales fall among the cheap offers, and level off where the busy days come in.
    """
    overall = response.elasticity()
    if overall is None or overall.estimate < _INELASTIC:
        return None
    if overall.interval.low > FLAT_ELASTICITY:
        return "dearer offers sold about as well as cheaper ones, which would reward any rise in price"
    is_cheap = response.markup_residual < np.median(response.markup_residual)
    cheap, dear = response.elasticity(is_cheap), response.elasticity(~is_cheap)
    if cheap and dear and dear.estimate - cheap.estimate > Z_95 * np.hypot(cheap.error, dear.error):
        return "sales fell with price among the cheaper offers, but hardly among the dearer ones"
    return None


def _rise(demand: Demand, response: PriceResponse) -> str | None:
    """In words, where sales rise significantly with price, if anywhere. Each family is Bonferroni-corrected."""
    families = [{"": np.ones(len(response.rows), dtype=bool)}]
    # Where prices hardly vary, the residuals of a part of the log are mostly the errors of the models.
    if demand.overlap.variation >= LITTLE_VARIATION:
        families += [dict(_price_ranges(response)), dict(_segments(demand, response.rows))]
    for family in families:
        found = {where: response.elasticity(among) for where, among in family.items()}
        scores = {where: each.estimate / each.error for where, each in found.items() if each and each.error}
        if scores and max(scores.values()) > -ndtri(_FALSE_ALARMS / len(scores)):
            return f"dearer offers sold more{max(scores, key=scores.__getitem__)}"
    return None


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
