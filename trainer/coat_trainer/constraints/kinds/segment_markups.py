"""`[[allowed]]` and `[[reserved]]`: a segment gets only certain markups, or only a segment gets them."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from coat_store.policy.features import Name
from coat_store.text.money import Amount
from coat_trainer.constraints.base import ConstraintSettings, ViolationDetails
from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.subsets import DeclaredFeatures, Subset, listed_values, range_ends
from coat_trainer.core.arrays import Floats
from coat_trainer.optimiser.constraints import AllowedActions, ReservedActions


class SegmentMarkups(ConstraintSettings):
    """A segment of bookings, and a list or a closed range of markups."""

    where: dict[Name, Subset] = Field(min_length=1)
    markups: Annotated[tuple[Amount, ...], Field(min_length=1)] | None = None
    min: Amount | None = None
    max: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.markups is None) == (self.min is None and self.max is None):
            raise ValueError("give either markups, or min and/or max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self

    def includes(self, markup: float) -> bool:
        """Whether the markup is in the list or the range."""
        if self.markups:
            return markup in map(float, self.markups)
        return (self.min is None or markup >= float(self.min)) and (self.max is None or markup <= float(self.max))

    def actions(self, grid: Floats) -> frozenset[int]:
        """The indices of the grid's markups that are in the list or the range."""
        return frozenset(action for action, markup in enumerate(grid) if self.includes(markup))

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        declared.require_subsets(f"{place}.where", self.where)

    def required_cuts(self) -> Iterable[tuple[str, float]]:
        return range_ends(self.where)

    def named_values(self) -> Iterable[tuple[str, str]]:
        return listed_values(self.where)

    def named_markups(self) -> Iterable[Decimal]:
        return self.markups or [end for end in (self.min, self.max) if end is not None]


class AllowedSettings(SegmentMarkups):
    """The bookings in `where` get only these markups."""

    def bind(self, name: str, market: MarketContext) -> AllowedActions:
        return AllowedActions(name, market.segment(name, self.where), self.actions(market.grid))

    def describe(self, violation: ViolationDetails) -> str:
        return f"the rule gives {violation.markups[0]} to bookings that {violation.place} holds to other markups"


class ReservedSettings(SegmentMarkups):
    """No booking outside `where` gets these markups."""

    def bind(self, name: str, market: MarketContext) -> ReservedActions:
        if not (actions := self.actions(market.grid)):
            market.report_inactive(name, "none of its markups is on the grid")
        return ReservedActions(name, market.segment(name, self.where), actions)

    def describe(self, violation: ViolationDetails) -> str:
        return f"the rule gives {violation.markups[0]} to bookings outside the segment of {violation.place}"
