"""Whether every booking fits exactly one row, with an example booking where it does not."""

import math
from collections.abc import Mapping
from itertools import combinations

from policy_store.features import Feature, format_number
from policy_store.values import BLANK
from trainer.rule_tables.draft import Draft
from trainer.rule_tables.escaping import write_value
from trainer.rule_tables.problems import Problems


def check_coverage(draft: Draft, problems: Problems) -> None:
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
    """A cell that no rule covers. Disjoint rules fill a slice of the grid exactly when their sizes add up to its."""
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
    tested = [name for name in cell if any(name in rule.when for rule in draft.rules.values())]
    values = ", ".join(f"{name} {_value(draft.features[name], cell[name])}" for name in tested)
    return f"a booking in {draft.market}" + (f" with {values}" if values else "")


def _value(feature: Feature, level: int) -> str:
    if feature.labels[level] == BLANK:
        return "blank"
    if feature.type != "number":
        return write_value(feature.values[level])
    return format_number(feature.cuts[level - 1] if level else min(feature.cuts, default=1) - 1)
