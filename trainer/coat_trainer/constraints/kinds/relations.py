"""`[[monotone]]` and `[[relations]]`: inequalities between the markups at different values of a feature."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from pydantic import Field

from coat_store.policy.features import Name
from coat_trainer.constraints.base import ConstraintSettings, Scope, ViolationDetails
from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.subsets import DeclaredFeatures
from coat_trainer.core.section import Label
from coat_trainer.optimiser.constraints import ActionRelation


class MonotoneSettings(ConstraintSettings):
    """Other features equal, the markup never rises ("falls") or never falls ("rises") as the feature grows."""

    restricts = Scope.RULE_PAIR

    feature: Name
    markup: Literal["falls", "rises"]

    def label(self, place: str) -> str:
        return f"{place} ({self.feature})"

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        if declared.require(place, self.feature).type == "category":
            raise ValueError(f'{place}: "{self.feature}" has no order; give it type = "ordered"')

    def bind(self, name: str, market: MarketContext) -> ActionRelation:
        axis = market.axis(self.feature)
        feature = market.features[axis]
        neighbours = pairwise(range(len(feature.labels) - feature.blank))  # A blank has no place in the order.
        dearer_first = tuple((low, high) if self.markup == "falls" else (high, low) for low, high in neighbours)
        return ActionRelation(name, axis, dearer_first, market.grid)

    def describe(self, violation: ViolationDetails) -> str:
        this, that = violation.markups
        return f"{this} and {that} break {violation.place}, by which the markup {self.markup} as {self.feature} grows"


class RelationSettings(ConstraintSettings):
    """Other features equal, markup(this) >= ratio * markup(that) + gap."""

    restricts = Scope.RULE_PAIR

    feature: Name
    this: Label
    that: Label
    ratio: float = Field(default=1.0, gt=0)
    gap: float = 0.0

    def label(self, place: str) -> str:
        return f"{place} ({self.feature})"

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        declared.require_values(place, self.feature, (self.this, self.that))
        if self.this == self.that:
            raise ValueError(f"{place}: this and that are the same value; change one")

    def named_values(self) -> Iterable[tuple[str, str]]:
        return (self.feature, self.this), (self.feature, self.that)

    def bind(self, name: str, market: MarketContext) -> ActionRelation | None:
        axis = market.axis(self.feature)
        this, that = map(market.features[axis].level, (self.this, self.that))
        if this is None or that is None:
            market.report_inactive(name, f'"{self.this if this is None else self.that}" is not in its log')
            return None
        if this == that:
            market.report_inactive(name, "this and that fall on the same level")
            return None
        return ActionRelation(name, axis, ((this, that),), market.grid, self.ratio, self.gap)

    def describe(self, violation: ViolationDetails) -> str:
        this, that = violation.markups
        least = self.ratio * float(that) + self.gap
        problem = f"{self.this} gets {this} where {self.that} gets {that}"
        return f"{problem}, and {violation.place} asks for at least {least:.10g}"
