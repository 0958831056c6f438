"""The groups of the fairness review: a market's offers, divided by each column that `report.fairness` names.

They are kept apart from `Offers`, so that no model can see them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from coat_store.policy.descriptions import level_phrases
from coat_store.policy.features import Feature
from coat_store.text.times import Unit
from coat_store.text.values import header_key
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cuts import choose_cuts
from coat_trainer.offers.levels import context_covariate
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.reading.batch_parser import review_column
from coat_trainer.parsing.units import guess_unit

_BINS = 6  # For a number. More show a narrower group, and make the review longer.
_MAX_LISTED = 12  # A number with no more values than this, such as a party's size or a code, has a group for each.


@dataclass(frozen=True)
class Grouping:
    """Each offer's group in one column."""

    column: str
    labels: tuple[str, ...]
    group: Ints
    """An index into `labels`, or -1 for a blank."""


def review_groupings(rows: pl.DataFrame, offers: Offers, settings: MarketSettings) -> Iterator[Grouping]:
    """A grouping for each reviewed column. A feature's groups are its levels; `offers` is made of `rows`."""
    axes = {header_key(feature.name): axis for axis, feature in enumerate(offers.features)}
    for name in settings.report.fairness:
        if (axis := axes.get(header_key(name))) is not None:
            yield _by_level(offers.features[axis], offers.levels[:, axis])
            continue
        cells = rows[review_column(name)]
        values = context_covariate(name, cells)
        if values.labels is None:
            yield _by_number(name, values.values, guess_unit(name, cells))
        else:
            codes = values.values.astype(np.intp)
            yield Grouping(name, values.labels, np.where(np.array(values.labels)[codes] == "", -1, codes))


def _by_level(feature: Feature, levels: Ints) -> Grouping:
    known = feature.labels[: len(feature.labels) - feature.blank]
    labels = feature.values or tuple(level_phrases(feature, [label])[0] for label in known)
    return Grouping(feature.name, labels, np.where(levels < len(known), levels, -1))


def _by_number(name: str, numbers: Floats, unit: Unit | None) -> Grouping:
    blank = np.isnan(numbers)
    distinct = np.unique(numbers[~blank])
    if len(distinct) <= _MAX_LISTED:
        labels = tuple(map(Feature(name=name, type="number", unit=unit).format, distinct.tolist()))
        return Grouping(name, labels, np.where(blank, -1, np.searchsorted(distinct, numbers)))
    # A time of day is binned as a duration is, since a rule's cut at every hour would make too many groups.
    cuts = choose_cuts(numbers, _BINS, "duration" if unit else None)
    feature = Feature(name=name, type="number", unit=unit, cuts=cuts, blank=True)
    return _by_level(feature, np.where(blank, len(cuts) + 1, np.searchsorted(cuts, numbers, side="right")))
