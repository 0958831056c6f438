"""Which rule of a policy answers a booking."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from operator import and_
from typing import Literal, NamedTuple

from policy_store.features import Feature
from policy_store.money import to_money
from policy_store.policy import MAX_RULES, Policy
from policy_store.values import Value

Reason = Literal["matched", "default_action", "nearest_rule", "default_market"]


class Match(NamedTuple):
    rule: int | None
    """The rule's number, or None for the default action."""
    reason: Reason


_EXACT_AS_FLOAT = 2**53
_UNKNOWN = -1
_MATCHED = [Match(rule, "matched") for rule in range(MAX_RULES + 1)]


class Matcher:
    """A policy compiled to bit sets, one bit a rule, so that a match is one lookup and one AND for each feature."""

    def __init__(self, policy: Policy) -> None:
        tested = [
            (axis, feature)
            for axis, feature in enumerate(policy.features)
            if any(feature.name in rule.when for rule in policy.rules)
        ]
        self.features = tuple(feature for _, feature in tested)
        """The features that at least one rule tests."""
        self.names = tuple(feature.name for feature in self.features)
        self.markups = {
            number: to_money(rule.markup, policy.currency) for number, rule in enumerate(policy.rules, 1)
        } | {None: to_money(policy.default_markup, policy.currency)}
        """By `Match.rule`."""
        self._every_rule = (1 << len(policy.rules)) - 1
        self._passing = [_passing_rules(policy, axis) for axis, _ in tested]
        self._lookups = tuple(zip(map(_reading, self.features), self._passing, strict=True))
        self._nearest = policy.unseen == "nearest"
        self._bookings = [rule.evidence.bookings if rule.evidence else 0 for rule in policy.rules]

    def match(self, context: Mapping[str, Value]) -> Match:
        # Every quote comes through here, and nearly all spell their values as the policy does and fit a rule.
        fitting = self._every_rule
        for (name, cuts, level, as_spelt), passing in self._lookups:
            value = context.get(name)
            if cuts and type(value) is int and abs(value) < _EXACT_AS_FLOAT:
                fitting &= passing[bisect_right(cuts, value)]
            elif (found := as_spelt.get(value)) is not None or (found := level(value)) is not None:
                fitting &= passing[found]
            else:
                fitting &= passing[_UNKNOWN]
        if fitting:
            return _MATCHED[fitting.bit_length()]
        return self.match_levels([feature.level(context.get(feature.name)) for feature in self.features])

    def match_levels(self, levels: Sequence[int | None]) -> Match:
        """The match for a booking given as its level in each of `features`."""
        passed = [
            passing[_UNKNOWN if level is None else level] for passing, level in zip(self._passing, levels, strict=True)
        ]
        fitting = reduce(and_, passed, self._every_rule)
        if fitting:
            return _MATCHED[fitting.bit_length()]
        if not self._nearest:
            return Match(None, "default_action")
        nearest = max(
            range(len(self._bookings)), key=lambda bit: (sum(rules >> bit & 1 for rules in passed), self._bookings[bit])
        )
        return Match(nearest + 1, "nearest_rule")

    def conditions(self, rule: int) -> dict[str, tuple[str, ...]]:
        """The numbered rule's `when`, read back from the bit sets so that a service need not keep the policy."""
        bit = 1 << (rule - 1)
        return {
            feature.name: tuple(label for level, label in enumerate(feature.labels) if passing[level] & bit)
            for feature, passing in zip(self.features, self._passing, strict=True)
            if not passing[_UNKNOWN] & bit
        }


@lru_cache(maxsize=256)
def _reading(feature: Feature) -> tuple[str, tuple[float, ...], Callable[[Value], int | None], dict[Value, int]]:
    """How to find a value's level. Markets with equal features share it, so that it stays in the processor's cache."""
    return feature.name, feature.cuts, feature.level, {value: level for level, value in enumerate(feature.values)}


def _passing_rules(policy: Policy, axis: int) -> tuple[int, ...]:
    """For each level, the rules that it passes; and last, for a missing or new value, those that skip the feature."""
    feature = policy.features[axis]
    passing = [0] * (len(feature.labels) + 1)
    for bit, (rule, box) in enumerate(zip(policy.rules, policy.boxes, strict=True)):
        for level in box[axis]:
            passing[level] |= 1 << bit
        if feature.name not in rule.when:
            passing[_UNKNOWN] |= 1 << bit
    return tuple(passing)
