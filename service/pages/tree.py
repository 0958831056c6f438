"""A rule table as a multiway tree, in which every booking takes one branch at each fork."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policy_store.policy import Policy
from policy_store.words import conditions_in_words

MAX_DEPTH = 24
MAX_BRANCHES = 2000


@dataclass(frozen=True)
class Branch:
    """The bookings that pass `when`. They all get the rule numbered `rule`, or else fork into `branches`."""

    when: dict[str, tuple[str, ...]]
    words: str
    rule: int | None
    branches: tuple["Branch", ...]


class _Part(NamedTuple):
    """Some levels of one feature, and the indexes of the rules that reach them."""

    levels: frozenset[int]
    rules: frozenset[int]


class _TooTangledError(Exception):
    """Nobody could read the tree."""


def policy_tree(policy: Policy) -> Branch | None:
    """None if the tree is too large to read. Where no fork keeps every rule whole, a rule ends several branches."""
    drawn = 0

    def grow(
        when: dict[str, tuple[str, ...]], region: Mapping[int, frozenset[int]], rules: frozenset[int], depth: int
    ) -> Branch:
        nonlocal drawn
        drawn += 1
        if depth > MAX_DEPTH or drawn > MAX_BRANCHES:
            raise _TooTangledError
        words = conditions_in_words(policy.features, when)
        if len(rules) == 1:
            return Branch(when, words, min(rules) + 1, ())
        axis, parts = _best_fork(policy, region, rules)
        feature, branches = policy.features[axis], []
        for part in sorted(parts, key=lambda part: min(part.levels)):
            labels = tuple(feature.labels[level] for level in sorted(part.levels))
            branches.append(grow({feature.name: labels}, {**region, axis: part.levels}, part.rules, depth + 1))
        return Branch(when, words, None, tuple(branches))

    everything = {axis: frozenset(range(len(feature.labels))) for axis, feature in enumerate(policy.features)}
    try:
        return grow({}, everything, frozenset(range(len(policy.rules))), 0)
    except _TooTangledError:
        return None


def _best_fork(
    policy: Policy, region: Mapping[int, frozenset[int]], rules: frozenset[int]
) -> tuple[int, Sequence[_Part]]:
    """The fork that cuts through the fewest rules, and among those the widest."""
    forks = []
    for axis, levels in region.items():
        passing = {rule: policy.boxes[rule][axis] & levels for rule in rules}
        if any(own != levels for own in passing.values()):
            whole = _joined(_Part(own, frozenset([rule])) for rule, own in passing.items())
            forks.append((axis, whole if len(whole) > 1 else _alike(levels, passing)))
    return min(forks, key=lambda fork: (sum(len(part.rules) for part in fork[1]), -len(fork[1])))


def _joined(parts: Iterable[_Part]) -> list[_Part]:
    """Parts that share a level become one."""
    joined: list[_Part] = []
    for part in parts:
        touching = [other for other in joined if not other.levels.isdisjoint(part.levels)]
        joined = [other for other in joined if other.levels.isdisjoint(part.levels)]
        levels, rules = zip(part, *touching, strict=True)
        joined.append(_Part(frozenset().union(*levels), frozenset().union(*rules)))
    return joined


def _alike(levels: frozenset[int], passing: Mapping[int, frozenset[int]]) -> list[_Part]:
    """Levels that the same rules pass stay together."""
    groups: dict[frozenset[int], set[int]] = {}
    for level in levels:
        groups.setdefault(frozenset(rule for rule, own in passing.items() if level in own), set()).add(level)
    return [_Part(frozenset(group), rules) for rules, group in groups.items()]
