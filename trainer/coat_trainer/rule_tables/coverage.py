"""Checks that a table's rules partition the bookings, and gives an example booking where they do not."""

import math
from collections.abc import Mapping
from itertools import combinations

from coat_store.policy.features import Feature
from coat_store.text.values import BLANK
from coat_trainer.rule_tables.cell_text import write_value
from coat_trainer.rule_tables.draft import Draft
from coat_trainer.rule_tables.problems import Problems


def check_coverage(draft: Draft, problems: Problems) -> None:
    """Add a problem for each pair of overlapping rules or, if there is none, for one uncovered booking."""
    overlapping = False
    for (first, this), (second, that) in combinations(draft.boxes.items(), 2):
        if not any(map(frozenset.isdisjoint, this.values(), that.values())):
            overlapping = True
            booking = _example(draft, {name: min(this[name] & that[name]) for name in this})
            problems.add([first, second], f"these overlap, as both fit {booking}; narrow one of them")
    if not overlapping and (hole := _hole(draft)):
        misses = {row: sum(hole[name] not in box[name] for name in hole) for row, box in draft.boxes.items()}
        fewest = min(misses.values())
        problems.add(
            [row for row, missed in misses.items() if missed == fewest],
            f"nearest to a hole, as no rule fits {_example(draft, hole)}; widen a rule, or add one",
        )


def _hole(draft: Draft) -> dict[str, int] | None:
    """An uncovered cell as a level for each feature, or None.

    Disjoint rules fill a slice of the grid exactly when their sizes add up to its size, so the search descends one
    feature at a time into a slice that falls short.
    """
    sizes = {row: math.prod(map(len, box.values())) for row, box in draft.boxes.items()}
    whole = math.prod(len(feature.labels) for feature in draft.features.values())
    if sum(sizes.values()) == whole:
        return None
    hole = {}
    for name, feature in draft.features.items():
        whole //= len(feature.labels)
        for level in range(len(feature.labels)):
            boxes = ((row, draft.boxes[row][name]) for row in sizes)
            sliced = {row: sizes[row] // len(levels) for row, levels in boxes if level in levels}
            if sum(sliced.values()) < whole:
                hole[name], sizes = level, sliced
                break
    return hole


def _example(draft: Draft, cell: Mapping[str, int]) -> str:
    """A booking in the cell, in words."""
    tested = [name for name in cell if any(name in rule.when for rule in draft.rules.values())]
    values = ", ".join(f"{name} {_value(draft.features[name], cell[name])}" for name in tested)
    return f"a booking in {draft.market}" + (f" with {values}" if values else "")


def _value(feature: Feature, level: int) -> str:
    """A value that lies in the level, as text."""
    if feature.labels[level] == BLANK:
        return "blank"
    if feature.type != "number":
        return write_value(feature.values[level])
    if level:
        return feature.format(feature.cuts[level - 1])
    first = min(feature.cuts, default=1)
    return feature.format(0 if feature.unit and first > 0 else first - 1)
