"""Checks a finished policy, such as an imported one, against a config's constraints.

Each constraint is bound as in training and measured by the same checker. Nothing is solved, so the optimiser's size
limits do not apply. The policy's rules must not overlap, and their distinct markups play the part of training's grid.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from coat_store.policy.features import Feature
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import BLANK, value_key
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.base import DEFAULT_CURE, ConstraintSettings, ViolationDetails
from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.core.cells import Axis, CellRule, Cells, Levels
from coat_trainer.offers.offers import levels_in
from coat_trainer.optimiser.checker import TableChecker

_ANY_OTHER_VALUE = "\0"
"""Stands for every value of a category that the policy does not know. No real value can hold this character."""


class PolicyViolation(NamedTuple):
    """The indices in `Policy.rules` of the rules at fault, and the problem with its cure."""

    rules: tuple[int, ...]
    message: str


def is_default_table(policy: Policy, settings: MarketSettings) -> bool:
    """Whether the policy is the flat catch-all at `prices.default`, which no constraint governs."""
    is_flat = [rule.markup for rule in policy.rules] == [settings.prices.default]
    return policy.market == CATCH_ALL_MARKET and is_flat and policy.evidence is None


def violations_without_log(policy: Policy, settings: MarketSettings) -> Iterator[PolicyViolation]:
    """The violations of every constraint that needs no log. They hold for all combinations of values, logged or not."""
    _, checker = _checker(policy, policy.features)
    for rules, problem in settings.rules.size_violations(policy.market, checker):
        yield PolicyViolation(rules, f"{problem}; {DEFAULT_CURE}")
    for check in checks_without_log(policy, settings):
        yield from _violations(policy, *check)


def checks_without_log(
    policy: Policy, settings: MarketSettings
) -> Iterator[tuple[str, ConstraintSettings, MarketContext, TableChecker]]:
    """Each constraint that needs no log, after its place, with the market to bind it to and the policy's checker."""
    for place, constraint in settings.constraints():
        if not constraint.needs_log:
            yield place, constraint, *_checker(policy, _features_for(constraint, policy, settings))


def violations_on_log(
    policy: Policy, settings: MarketSettings, bookings: LoggedBookings
) -> tuple[list[PolicyViolation], dict[str, str]]:
    """The violations of every constraint that needs a log; and, by name, why any of them had nothing to act on.

    `bookings` must be priced by the policy, and binned at least as finely as its features.
    """
    market, checker = _checker(policy, bookings.offers.features, bookings)
    violations = [
        violation
        for place, constraint in settings.constraints()
        if constraint.needs_log
        for violation in _violations(policy, place, constraint, market, checker)
    ]
    return violations, market.inactive


def needing_log(settings: MarketSettings) -> list[str]:
    """The labels of the constraints that `violations_without_log` leaves unchecked."""
    return [constraint.label(place) for place, constraint in settings.constraints() if constraint.needs_log]


def _violations(
    policy: Policy, place: str, settings: ConstraintSettings, market: MarketContext, checker: TableChecker
) -> Iterator[PolicyViolation]:
    if (constraint := settings.bind(settings.label(place), market)) is None:
        return
    for rules, value in checker.measure(constraint).violations:
        details = ViolationDetails(
            place=place,
            constraint=constraint,
            market=market,
            value=value,
            markups=tuple(policy.rules[rule].markup for rule in rules),
            tested=tuple(frozenset(market.features[axis].name for axis in checker.tested[rule]) for rule in rules),
            cells=tuple(checker.covered[rule] for rule in rules),
        )
        yield PolicyViolation(rules, f"{settings.describe(details)}; {settings.cure}")


def _checker(
    policy: Policy, features: Sequence[Feature], bookings: LoggedBookings | None = None
) -> tuple[MarketContext, TableChecker]:
    """A market with these features, and a checker of the policy's rules as boxes on them."""
    markups, actions = np.unique([float(rule.markup) for rule in policy.rules], return_inverse=True)
    passing = [_passing_levels(policy, feature) for feature in features]
    table = tuple(CellRule(tuple(box), action) for action, *box in zip(actions.tolist(), *passing, strict=True))
    axes = tuple(Axis(each.name, len(each.labels), each.type != "category") for each in features)
    no_cells = Cells(axes, np.empty((0, len(axes)), dtype=np.intp), np.empty(0), np.empty((0, 0)))
    return MarketContext(features, markups, bookings), TableChecker(bookings.cells if bookings else no_cells, table)


def _passing_levels(policy: Policy, feature: Feature) -> list[Levels]:
    """For each rule, the levels of `feature` that pass. A level new to the policy passes only if it is untested."""
    own, everything = {each.name: each for each in policy.features}.get(feature.name), range(len(feature.labels))
    if own is None:
        return [frozenset(everything)] * len(policy.rules)
    axis, own_levels = policy.features.index(own), levels_in(own, feature)
    return [
        frozenset(level for level in everything if own.name not in rule.when or own_levels[level] in box[axis])
        for rule, box in zip(policy.rules, policy.boxes, strict=True)
    ]


def _features_for(constraint: ConstraintSettings, policy: Policy, settings: MarketSettings) -> tuple[Feature, ...]:
    """The policy's features, with the constraint's cuts added and a level of its own for each value that it names."""
    features = {feature.name: feature for feature in policy.features}
    for name in settings.features:  # An imported policy leaves out a category that no rule tests.
        features.setdefault(name, Feature.model_construct(name=name, type="category", values=(_ANY_OTHER_VALUE,)))
    for name, cut in constraint.required_cuts():
        features[name] = _with_cut(features[name], cut)
    # Twice, because a new value can stop a yes-or-no feature from knowing an earlier one by another spelling.
    for name, value in 2 * list(constraint.named_values()):
        features[name] = _with_value(features[name], value)
    return tuple(features.values())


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
