"""The config's business rules, as constraints for the optimiser."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from policy_store.features import Feature
from trainer.arrays import Floats
from trainer.cells import Aggregation, Levels, Segment
from trainer.config.constraints import Range, Subset
from trainer.config.market import MarketSettings
from trainer.offers.offers import Offers, is_dearer
from trainer.optimiser.constraints import (
    Allowed,
    AlwaysTogether,
    Constraint,
    Limit,
    MinCount,
    NeverTogether,
    Relation,
    Reserved,
)
from trainer.optimiser.problem import Problem


def levels_in(feature: Feature, subset: Subset) -> Levels:
    """The levels that a range or a list of values names. Values that the feature does not have name none."""
    if isinstance(subset, Range):
        edges = enumerate(pairwise([-math.inf, *feature.cuts, math.inf]))
        at_least = -math.inf if subset.at_least is None else subset.at_least
        below = math.inf if subset.below is None else subset.below
        return frozenset(level for level, (low, high) in edges if at_least <= low and high <= below)
    return frozenset(level for value in subset if (level := feature.level(value)) is not None)


def monotone_pairs(feature: Feature, *, falls: bool) -> tuple[tuple[int, int], ...]:
    """Neighbouring levels, the dearer first. A blank has no place in the order."""
    neighbours = pairwise(range(len(feature.labels) - feature.blank))
    return tuple((low, high) if falls else (high, low) for low, high in neighbours)


@dataclass
class Guardrails:
    """Builds one market's problem. `warnings` gathers the settings that have nothing to act on in this market."""

    offers: Offers
    aggregation: Aggregation
    grid: Floats
    settings: MarketSettings
    warnings: dict[str, None] = field(default_factory=dict)

    def problem(self, rewards: Floats, sales: Floats) -> Problem:
        """`rewards` and the expected number of `sales` are cells x markups."""
        rules = self.settings.rules
        constraints = (*self._within_rules(), *self._segment_markups(), *self._limits(sales), *self._relations())
        cells = self.aggregation.cells(rewards)
        return Problem(cells, rules.max_rules, rules.max_conditions, rules.group_categories, constraints)

    def _within_rules(self) -> Iterator[Constraint]:
        rules = self.settings.rules
        yield MinCount("min_bookings", rules.min_bookings)
        for number, names in enumerate(rules.never_together, 1):
            yield NeverTogether(f"never_together[{number}] ({', '.join(names)})", frozenset(map(self._axis, names)))
        for number, names in enumerate(rules.always_together, 1):
            yield AlwaysTogether(f"always_together[{number}] ({', '.join(names)})", frozenset(map(self._axis, names)))

    def _segment_markups(self) -> Iterator[Constraint]:
        for key, kind, tables in (
            ("allowed", Allowed, self.settings.allowed),
            ("reserved", Reserved, self.settings.reserved),
        ):
            for number, table in enumerate(tables, 1):
                name = f"{key}[{number}]"
                actions = frozenset(action for action, markup in enumerate(self.grid) if table.includes(markup))
                if not actions and kind is Reserved:
                    self._idle(name, "none of its markups is on the grid")
                yield kind(name, self._segment(name, table.where), actions)

    def _limits(self, sales: Floats) -> Iterator[Constraint]:
        cells = self.aggregation.cells(sales)
        for number, limit in enumerate(self.settings.limits, 1):
            name = f"limits[{number}] ({limit.metric})"
            inside = cells.within(self._segment(name, limit.where))
            amounts = (sales if limit.metric == "conversion" else self._changes(limit.metric)) * inside[:, None]
            bookings, sold = cells.counts * inside, self.aggregation.sum(self.offers.accepted) * inside
            if not bookings.any():
                self._idle(name, "no logged booking is in its subset")
            elif limit.within is not None and limit.per_rule:
                # Each rule is held to its own logged conversion, so the value is a ratio.
                yield Limit(name, amounts, sold, *limit.ends(1.0), per_rule=True)
            else:
                yield Limit(name, amounts, bookings, *limit.ends(sold.sum() / bookings.sum()), limit.per_rule)

    def _changes(self, metric: str) -> Floats:
        """Cells x markups: the logged bookings for which the markup is a decrease, or an increase."""
        logged, rising = self.offers.markup, metric == "price_increases"
        changed = (is_dearer(new, logged) if rising else is_dearer(logged, new) for new in self.grid)
        return np.column_stack([self.aggregation.sum(column) for column in changed])

    def _relations(self) -> Iterator[Constraint]:
        for number, monotone in enumerate(self.settings.monotone, 1):
            axis = self._axis(monotone.feature)
            pairs = monotone_pairs(self.offers.features[axis], falls=monotone.markup == "falls")
            yield Relation(f"monotone[{number}] ({monotone.feature})", axis, pairs, self.grid)
        for number, relation in enumerate(self.settings.relations, 1):
            name, axis = f"relations[{number}] ({relation.feature})", self._axis(relation.feature)
            this, that = map(self.offers.features[axis].level, (relation.this, relation.that))
            if this is None or that is None:
                self._idle(name, f'"{relation.this if this is None else relation.that}" is not in its log')
            elif this == that:
                self._idle(name, "this and that fall on the same level")
            else:
                yield Relation(name, axis, ((this, that),), self.grid, relation.ratio, relation.gap)

    def _segment(self, name: str, where: dict[str, Subset]) -> Segment:
        segment = {}
        for column, subset in where.items():
            feature = self.offers.features[self._axis(column)]
            segment[self._axis(column)] = levels_in(feature, subset)
            if absent := _absent(feature, subset):
                self._warn(f'{name} names {column} "{absent[0]}", which is not in this log; check its spelling.')
        return segment

    def _axis(self, name: str) -> int:
        return [feature.name for feature in self.offers.features].index(name)

    def _idle(self, name: str, reason: str) -> None:
        self._warn(f"{name} has no effect in this market: {reason}. Correct it, or override it here.")

    def _warn(self, warning: str) -> None:
        self.warnings[warning] = None


def _absent(feature: Feature, subset: Subset) -> Sequence[str]:
    return () if isinstance(subset, Range) else [value for value in subset if feature.level(value) is None]
