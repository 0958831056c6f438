"""Checks a finished policy, such as an imported one, against a config's constraints.

Each constraint is bound as in training and measured by the same checker. Nothing is solved, so the optimiser's size
limits do not apply. The policy's rules must not overlap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coat_store.policy.policy import Policy
from coat_trainer.constraints.base import DEFAULT_CURE, ConstraintSettings, ViolationDetails
from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.constraints.kinds.rules import ConstrainedMarket
from coat_trainer.constraints.policy_grid import PolicyGrid
from coat_trainer.core.cells import Axis, Cells
from coat_trainer.optimiser.checker import TableChecker


class PolicyViolation(NamedTuple):
    """The indices in `Policy.rules` of the rules at fault, and the problem with its cure."""

    rules: tuple[int, ...]
    message: str


def violations_without_log(policy: Policy, settings: ConstrainedMarket) -> Iterator[PolicyViolation]:
    """The violations of every constraint that needs no log. They hold for all combinations of values, logged or not."""
    grid = PolicyGrid(policy, tuple(settings.features))
    market = MarketContext(grid.features, grid.markups)
    for rules, problem in settings.rules.size_violations(policy.market, _checker(grid, market)):
        yield PolicyViolation(rules, f"{problem}; {DEFAULT_CURE}")
    for check in checks_without_log(policy, settings):
        yield from _violations(policy, *check)


def checks_without_log(
    policy: Policy, settings: ConstrainedMarket
) -> Iterator[tuple[str, ConstraintSettings, MarketContext, TableChecker]]:
    """Each constraint that needs no log, after its place, with the market to bind it to and the policy's checker."""
    grid = PolicyGrid(policy, tuple(settings.features))
    for place, constraint in settings.constraints():
        if not constraint.needs_log:
            features = grid.refined(constraint.required_cuts(), constraint.named_values())
            market = MarketContext(features, grid.markups)
            yield place, constraint, market, _checker(grid, market)


def violations_on_log(
    policy: Policy, settings: ConstrainedMarket, bookings: LoggedBookings
) -> tuple[list[PolicyViolation], dict[str, str]]:
    """The violations of every constraint that needs a log; and, by name, why any of them had nothing to act on.

    `bookings` must be priced by the policy, and binned at least as finely as its features.
    """
    grid = PolicyGrid(policy, tuple(settings.features))
    market = MarketContext(bookings.offers.features, grid.markups, bookings)
    checker = TableChecker(bookings.cells, grid.table(market.features))
    violations = [
        violation
        for place, constraint in settings.constraints()
        if constraint.needs_log
        for violation in _violations(policy, place, constraint, market, checker)
    ]
    return violations, market.inactive


def needing_log(settings: ConstrainedMarket) -> list[str]:
    """The labels of the constraints that `violations_without_log` leaves unchecked."""
    return [constraint.label(place) for place, constraint in settings.constraints() if constraint.needs_log]


def _checker(grid: PolicyGrid, market: MarketContext) -> TableChecker:
    """A checker of the policy on the market's features, with no bookings."""
    axes = tuple(Axis(each.name, len(each.labels), each.type != "category") for each in market.features)
    cells = Cells(axes, np.empty((0, len(axes)), dtype=np.intp), np.empty(0), np.empty((0, 0)))
    return TableChecker(cells, grid.table(market.features))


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
