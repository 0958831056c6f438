"""The common refinement of two policies' grids, and each policy's regions of constant markup on it."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from coat_store.errors import InputError
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_store.text.values import BLANK, NO, YES

MAX_SPLITS = 20_000
"""The most boxes to examine for unmatched values. It bounds the time that one diff can take."""

Box = tuple[frozenset[int], ...]
"""For each axis, the levels inside."""


class SharedAxis(NamedTuple):
    """One feature of the common grid, with the map from its levels back to each policy's own."""

    feature: Feature
    """Distinguishes every pair of values that either policy does."""
    own_levels: dict[Feature, list[int | None]]
    """For each policy's own feature, where it puts each of those levels: None if it does not know the value."""


class Region(NamedTuple):
    """A box of the common grid in which one policy gives one markup."""

    box: Box
    markup: Decimal
    rule: int | None
    """None where no rule fits."""


def shared_axes(*policies: Policy) -> list[SharedAxis]:
    """The axes of the common grid: one for each feature name in any of the policies."""
    by_name: dict[str, list[Feature]] = defaultdict(list)
    for policy in policies:
        for feature in policy.features:
            by_name[feature.name].append(feature)
    return [_shared_axis(features) for features in by_name.values()]


def _shared_axis(features: Sequence[Feature]) -> SharedAxis:
    """Merge same-named features into one axis, with the union of their cuts and values."""
    name, blank = features[0].name, any(feature.blank for feature in features)
    numbers = [feature for feature in features if feature.type == "number"]
    cuts = tuple(sorted({cut for feature in numbers for cut in feature.cuts}))
    # Hours that one version has as a plain number are shown as the other's times.
    unit = next((feature.unit for feature in numbers if feature.unit), None)
    # Not validated, because together the policies may have more levels than one is allowed.
    shared = Feature.model_construct(name=name, type="number", unit=unit, cuts=cuts, blank=blank)
    lower_edges = [-math.inf, *cuts] if numbers else []
    values = _distinct_values(features)
    if values:
        bins = [f"any other number in {label}" for label in shared.labels[: len(lower_edges)]]
        ordered = all(feature.type == "ordered" and feature.values == tuple(values) for feature in features)
        kind: Literal["ordered", "category"] = "ordered" if ordered else "category"
        shared = Feature.model_construct(name=name, type=kind, values=(*bins, *values), blank=blank)
    own_levels = {
        feature: [bisect_right(feature.cuts, low) if feature.type == "number" else None for low in lower_edges]
        + [feature.level(value) for value in ([*values, BLANK] if blank else values)]
        for feature in features
    }
    return SharedAxis(shared, own_levels)


def _distinct_values(features: Sequence[Feature]) -> list[str]:
    """The listed values, and any spelling of yes or no that the policies do not read alike."""
    listed = [value for feature in features for value in feature.values]
    spellings = [each for each in sorted(YES | NO) if any(f.values and f.level(each) is not None for f in features)]
    distinct: dict[tuple[int | None, ...], str] = {}
    for value in (*listed, *spellings):
        distinct.setdefault(tuple(feature.level(value) for feature in features), value)
    return list(distinct.values())


def known_box(policy: Policy, axes: Sequence[SharedAxis]) -> Box:
    """The box of the common grid in which the policy knows every value."""
    return _box(policy, axes, {feature.name: frozenset(range(len(feature.labels))) for feature in policy.features})


def regions(policy: Policy, axes: Sequence[SharedAxis]) -> list[Region]:
    """Disjoint boxes that cover the grid: one for each rule, then those where a value new to the policy fits none."""
    rules = rule_regions(policy, axes)
    return [*rules, *_unmatched(policy, rules, known_box(policy, axes), _box(policy, axes, {}))]


def rule_regions(policy: Policy, axes: Sequence[SharedAxis]) -> list[Region]:
    """The box of each rule, in order."""
    rules = []
    for number, (rule, levels) in enumerate(zip(policy.rules, policy.boxes, strict=True), 1):
        tested = {f.name: passing for f, passing in zip(policy.features, levels, strict=True) if f.name in rule.when}
        rules.append(Region(_box(policy, axes, tested), rule.markup, number))
    return rules


def _box(policy: Policy, axes: Sequence[SharedAxis], passing: dict[str, frozenset[int]]) -> Box:
    """Translate sets of the policy's own levels, by feature name, into a box of the common grid."""
    own = {feature.name: feature for feature in policy.features}
    return tuple(
        frozenset(
            level for level, own_level in enumerate(own_levels[own[feature.name]]) if own_level in passing[feature.name]
        )
        if feature.name in passing
        else frozenset(range(len(feature.labels)))
        for feature, own_levels in axes
    )


def _unmatched(policy: Policy, rules: Sequence[Region], known: Box, grid: Box) -> Iterator[Region]:
    """The regions that no rule covers, found by splitting the grid until each box has one fallback markup."""
    pending = [grid]
    for _ in range(MAX_SPLITS):
        if not pending:
            return
        box = pending.pop()
        touching = [rule for rule in rules if overlaps(box, rule.box)]
        if _inside(box, known) or any(_inside(box, rule.box) for rule in touching):
            continue
        if touching:
            pending += _split(box, touching)
        elif policy.unseen == "default":
            yield Region(box, policy.default_markup, None)
        else:
            nearest = _nearest_candidates(policy, rules, box)
            if len({rule.markup for rule in nearest}) == 1:
                yield Region(box, nearest[0].markup, None)
            else:
                pending += _split(box, nearest)
    raise InputError(
        f'The values that only one version of market "{policy.market}" knows fall into more than {MAX_SPLITS:,} '
        "groups, too many to list. Compare the versions on real bookings with a shadow."
    )


def _nearest_candidates(policy: Policy, rules: Sequence[Region], box: Box) -> list[Region]:
    """The rules that may be nearest somewhere in the box, ranked as `Matcher` ranks them.

    A rule is ruled out if its best rank in the box is below another's worst.
    """
    ties = [(rule.evidence.bookings if rule.evidence else 0, -index) for index, rule in enumerate(policy.rules)]
    ranked = list(zip(rules, ties, strict=True))
    best_guaranteed = max((sum(map(frozenset.issubset, box, rule.box)), tie) for rule, tie in ranked)
    return [
        rule
        for rule, tie in ranked
        if (len(box) - sum(map(frozenset.isdisjoint, box, rule.box)), tie) >= best_guaranteed
    ]


def _split(box: Box, rules: Sequence[Region]) -> list[Box]:
    """Split the box along the axis that most rules cut, into the groups of levels that they treat alike."""
    cutting = [
        sum(frozenset() < (levels & rule.box[axis]) < levels for rule in rules) for axis, levels in enumerate(box)
    ]
    axis = cutting.index(max(cutting))
    groups = defaultdict(set)
    for level in box[axis]:
        groups[tuple(level in rule.box[axis] for rule in rules)].add(level)
    return [(*box[:axis], frozenset(group), *box[axis + 1 :]) for group in groups.values()]


def overlaps(this: Box, that: Box) -> bool:
    return not any(map(frozenset.isdisjoint, this, that))


def _inside(inner: Box, outer: Box) -> bool:
    return all(map(frozenset.issubset, inner, outer))
