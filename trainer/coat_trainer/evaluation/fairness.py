"""The fairness review: the mean markup of each group of logged bookings, before and after.

Each column that `report.fairness` names divides a market's offers into groups. They are kept apart from `Offers`, so
that no model can see them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from coat_store.policy.descriptions import level_phrases
from coat_store.policy.evidence import GroupMarkups, GroupReview
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_store.text.times import Unit
from coat_store.text.values import header_key
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Table
from coat_trainer.core.cuts import choose_cuts
from coat_trainer.offers.levels import context_covariate
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.offers import Offers, exceeds_markup
from coat_trainer.offers.reading.batch_parser import review_column
from coat_trainer.parsing.units import guess_unit

_BINS = 6  # For a number. More show a narrower group, and make the review longer.
_MAX_LISTED = 12  # A number with no more values than this, such as a party's size or a code, has a group for each.
MIN_GROUP = 20  # Bookings. A smaller group's mean is mostly chance, and could point to a person.
MAX_GROUPS = 40  # More would name rarer values, and lengthen every policy.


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


def review_fairness(
    groupings: Sequence[Grouping], log: Offers, table: Table, grid: Floats, live: Policy | None
) -> tuple[GroupReview, ...]:
    """The review of a table by each grouping, over every offer of the log."""
    if not groupings:
        return ()
    aggregation, before = log.aggregation(), LiveTable.of(live, log, grid) if live else None
    cells = aggregation.cells(np.zeros((len(aggregation.levels), 0)))
    new = grid[cells.actions(table)][aggregation.cell]
    return tuple(_review(each, log, new, before.markups if before else None) for each in groupings)


def _review(grouping: Grouping, log: Offers, new: Floats, live: Floats | None) -> GroupReview:
    """One column's review, given each offer's markup under the new table and under any live one.

    Groups that are too small, or beyond the `MAX_GROUPS` largest, are pooled. Blanks are a group of their own.
    """
    logged = log.markup

    def markups(label: str, rows: Bools) -> GroupMarkups:
        return GroupMarkups(
            label=label,
            bookings=log.logged(rows.sum()),
            logged=logged[rows].mean(),
            live=None if live is None else live[rows].mean(),
            new=new[rows].mean(),
            pay_more=log.logged(exceeds_markup(new[rows], (logged if live is None else live)[rows]).sum()),
        )

    group, blank = grouping.group, grouping.group < 0
    seen = None if log.copies is None else 1 / log.copies[~blank]
    counts = np.bincount(group[~blank], seen, minlength=len(grouping.labels)).round()
    largest = np.argsort(-counts, kind="stable")[:MAX_GROUPS]
    named = np.sort(largest[counts[largest] >= MIN_GROUP])
    pooled, values = ~blank & ~np.isin(group, named), np.count_nonzero(counts) - len(named)
    groups = [markups(grouping.labels[code], group == code) for code in named]
    rest = {f"({values:,} smaller group{'s' if values > 1 else ''})": pooled, "(blank)": blank}
    groups += [markups(label, rows) for label, rows in rest.items() if rows.any()]
    return GroupReview(column=grouping.column, groups=tuple(groups))
