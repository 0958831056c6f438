"""Matching one booking to the rule of a policy that prices it."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from operator import and_
from typing import Literal, NamedTuple

from coat_store.policy.features import Feature
from coat_store.policy.policy import MAX_RULES, Policy
from coat_store.text.values import Value

Reason = Literal["matched", "default_action", "nearest_rule", "default_market"]


class Match(NamedTuple):
    """The rule that prices a booking, and why it was chosen."""

    rule: int | None
    """The rule's number, or None for the default action."""
    reason: Reason


Irregular = tuple[str, int | None]
"""A feature whose value was absent or had to be parsed: its name, and the level found, if any."""

_EXACT_AS_FLOAT = 2**53
_UNKNOWN = -1
_MATCHED = [Match(rule, "matched") for rule in range(MAX_RULES + 1)]


class Matcher:
    """A policy compiled to bit sets for fast matching.

    Each level of each feature has a bit set of the rules that it passes, so a match is one lookup and one AND for each
    feature: the bit vector scheme of packet classification (Lakshman and Stiliadis, 1998). Rules are disjoint, so at
    most one bit survives.
    """

    def __init__(self, policy: Policy) -> None:
        tested = [
            (axis, feature)
            for axis, feature in enumerate(policy.features)
            if any(feature.name in rule.when for rule in policy.rules)
        ]
        self.features = tuple(feature for _, feature in tested)
        """The features that at least one rule tests."""
        self.names = tuple(feature.name for feature in self.features)
        self.derived = {name: policy.derived[name] for name in self.names if name in policy.derived}
        """How those that come from dates are worked out. `match` takes a context that has been `with_derived`."""
        self.number_names = frozenset(each.name for each in self.features if each.type == "number" and not each.unit)
        """The names of those that are plain numbers, and so may be amounts of money."""
        self.markups = {number: policy.money(rule.markup) for number, rule in enumerate(policy.rules, 1)} | {
            None: policy.money(policy.default_markup)
        }
        """By `Match.rule`."""
        self._every_rule = (1 << len(policy.rules)) - 1
        self._passing = [_passing_rules(policy, axis) for axis, _ in tested]
        self._lookups = tuple(zip(map(_level_lookup, self.features), self._passing, strict=True))
        self._nearest = policy.unseen == "nearest"
        self._bookings = [rule.evidence.bookings if rule.evidence else 0 for rule in policy.rules]

    def match(self, context: Mapping[str, Value], irregular: list[Irregular] | None = None) -> Match:
        """The match for a booking given as its values by feature name.

        Each value that is neither a plain number nor spelt as the policy spells it is added to `irregular`, if given.
        A caller that checks values need then look only at those.
        """
        # The hot path. Nearly all quotes spell their values as the policy does and fit a rule.
        candidates = self._every_rule
        for (name, cuts, level, exact_levels), passing in self._lookups:
            value = context.get(name)
            if type(value) is str and value in exact_levels:
                candidates &= passing[exact_levels[value]]
            elif cuts and (type(value) is int or type(value) is float) and abs(value) < _EXACT_AS_FLOAT:
                candidates &= passing[bisect_right(cuts, value)]
            else:
                found = level(value)
                candidates &= passing[_UNKNOWN if found is None else found]
                if irregular is not None:
                    irregular.append((name, found))
        if candidates:
            return _MATCHED[candidates.bit_length()]
        return self.match_levels([feature.level(context.get(feature.name)) for feature in self.features])

    def match_levels(self, levels: Sequence[int | None]) -> Match:
        """The match for a booking given as its level in each of `features`, with None for an unknown value.

        The nearest rule is the one that fails fewest conditions, then has most logged bookings, then comes first.
        """
        passed = [
            passing[_UNKNOWN if level is None else level] for passing, level in zip(self._passing, levels, strict=True)
        ]
        candidates = reduce(and_, passed, self._every_rule)
        if candidates:
            return _MATCHED[candidates.bit_length()]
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
def _level_lookup(feature: Feature) -> tuple[str, tuple[float, ...], Callable[[Value], int | None], dict[Value, int]]:
    """A feature's name, cuts, `level` function, and levels by exact spelling.

    Cached so that markets with equal features share one copy, which then stays in the processor's cache.
    """
    # A time such as 830 is not 830 hours, so only plain numbers are compared with the cuts unparsed.
    cuts = () if feature.unit else feature.cuts
    return feature.name, cuts, feature.level, {value: level for level, value in enumerate(feature.values)}


def _passing_rules(policy: Policy, axis: int) -> tuple[int, ...]:
    """The bit set of rules that each level of a feature passes.

    One more entry, for a missing or unknown value, holds the rules that do not test the feature.
    """
    feature = policy.features[axis]
    passing = [0] * (len(feature.labels) + 1)
    for bit, (rule, box) in enumerate(zip(policy.rules, policy.boxes, strict=True)):
        for level in box[axis]:
            passing[level] |= 1 << bit
        if feature.name not in rule.when:
            passing[_UNKNOWN] |= 1 << bit
    return tuple(passing)
