"""The fairness review: the mean markup of each group of logged bookings, before and after."""

from collections.abc import Sequence

import numpy as np

from coat_store.policy.evidence import GroupMarkups, GroupReview
from coat_store.policy.policy import Policy
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.core.cells import Table
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.offers import Offers, exceeds_markup
from coat_trainer.offers.review_groups import Grouping

MIN_GROUP = 20  # Bookings. A smaller group's mean is mostly chance, and could point to a person.
MAX_GROUPS = 40  # More would name rarer values, and lengthen every policy.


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
