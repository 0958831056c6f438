"""Rewrites a policy's rules as the checker's table, on its own features or on finer ones."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_store.text.values import BLANK, value_key
from coat_trainer.core.cells import CellRule, Levels, Table

_ANY_OTHER_VALUE = "\0"
"""Stands for every value of a category that the policy does not know. No real value can hold this character."""


class PolicyGrid:
    """A policy's features and distinct markups, which play the part of training's grid.

    `names` are the config's features. An imported policy leaves out a category that no rule tests.
    """

    def __init__(self, policy: Policy, names: Sequence[str]) -> None:
        self._rules = policy.rules
        known = {feature.name: feature for feature in policy.features}
        unknown = [name for name in names if name not in known]
        known |= {
            name: Feature.model_construct(name=name, type="category", values=(_ANY_OTHER_VALUE,)) for name in unknown
        }
        self.features = tuple(known.values())
        self.markups, self._actions = np.unique([float(rule.markup) for rule in policy.rules], return_inverse=True)
        self._known = known
        self._own_levels = {name: self._passing_levels(feature) for name, feature in known.items()}

    def refined(self, cuts: Iterable[tuple[str, float]], values: Iterable[tuple[str, str]]) -> tuple[Feature, ...]:
        """The features with these (feature, cut) pairs added, and a level of its own for each (feature, value)."""
        features = dict(self._known)
        for name, cut in cuts:
            features[name] = _with_cut(features[name], cut)
        # Twice, because a new value can stop a yes-or-no feature from knowing an earlier one by another spelling.
        for name, value in 2 * list(values):
            features[name] = _with_value(features[name], value)
        return tuple(features.values())

    def table(self, features: Sequence[Feature]) -> Table:
        """The rules as boxes on `features`, each of whose bins must lie within one of the policy's."""
        columns = [
            self._own_levels[each.name] if each is self._known[each.name] else self._passing_levels(each)
            for each in features
        ]
        return tuple(
            CellRule(tuple(column[rule] for column in columns), action)
            for rule, action in enumerate(self._actions.tolist())
        )

    def _passing_levels(self, feature: Feature) -> list[Levels]:
        """For each rule, the levels of `feature` that pass. A level new to the policy passes only if it is untested."""
        own, levels_by_label = self._known[feature.name], defaultdict(list)
        for level, label in enumerate(feature.labels):
            if feature.type == "number" and label != BLANK:
                own_level: int | None = bisect_right(own.cuts, feature.cuts[level - 1]) if level else 0
            else:
                own_level = own.level(label)
            if own_level is not None:
                levels_by_label[own.labels[own_level]].append(level)
        everything = frozenset(range(len(feature.labels)))
        return [
            frozenset(level for label in rule.when[feature.name] for level in levels_by_label[label])
            if feature.name in rule.when
            else everything
            for rule in self._rules
        ]


def _with_cut(feature: Feature, cut: float) -> Feature:
    return feature if cut in feature.cuts else _changed(feature, cuts=tuple(sorted((*feature.cuts, cut))))


def _with_value(feature: Feature, value: str) -> Feature:
    if value_key(value) == BLANK:
        return feature if feature.blank else _changed(feature, blank=True)
    if feature.type == "number":
        return feature if (number := feature.number(value)) is None else _with_cut(feature, number)
    return feature if feature.level(value) is not None else _changed(feature, values=(*feature.values, value))


def _changed(feature: Feature, **changes: Any) -> Feature:
    """A changed copy. It skips validation, since the limits on a stored feature's size do not apply to it."""
    fields = {name: getattr(feature, name) for name in Feature.model_fields}
    return Feature.model_construct(**(fields | changes))
