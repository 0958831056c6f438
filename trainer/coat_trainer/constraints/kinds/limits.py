"""`[[limits]]`: bounds on conversion, on the mean markup, or on the share of bookings whose price rises or falls."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coat_store.policy.features import Name, format_number
from coat_store.text.money import MAX_AMOUNT
from coat_trainer.constraints.base import ConstraintSettings, Scope, ViolationDetails
from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.constraints.subsets import DeclaredFeatures, Subset, range_ends
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.offers import exceeds_markup
from coat_trainer.optimiser.checker import Finding
from coat_trainer.optimiser.constraints import RatioLimit

_Bound = Annotated[float, Field(gt=-MAX_AMOUNT, lt=MAX_AMOUNT, strict=True)]
"""A share, or for `mean_markup` an amount."""


class LimitSettings(ConstraintSettings):
    """Bounds on a mean over the logged bookings in `where`, as the table would price them, overall or in each rule."""

    restricts = Scope.BOOKINGS
    cure = "change the markups, or the limit"

    metric: Literal["conversion", "price_decreases", "price_increases", "mean_markup"]
    within: Annotated[float, Field(ge=0, strict=True)] | None = None
    min: _Bound | None = None
    max: _Bound | None = None
    where: dict[Name, Subset] = {}
    per_rule: bool = False
    scope: Literal["market", "network"] = Field("market", exclude_if=lambda scope: scope == "market")
    """A network's limit is on all its markets' bookings together, so no one table can break it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.within is None) == (self.min is None and self.max is None):
            raise ValueError("give either within, or min and/or max")
        if self.within is not None and self.metric != "conversion":
            raise ValueError(f"within is a band round the logged conversion; give {self.metric} a min or a max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        if self.per_rule and self.scope == "network":
            raise ValueError('a rule belongs to one market; remove per_rule, or scope = "network"')
        for key, end in (("min", self.min), ("max", self.max)):
            if end is not None and self.metric != "mean_markup" and not 0 <= end <= 1:
                raise ValueError(f"{key} is a share of the bookings, from 0 to 1; write 0.2 for 20%")
        return self

    def is_in_money(self, money_features: set[str]) -> bool:
        """Whether the limit depends on the currency: by a nonzero bound on the mean markup, or a `where` on money."""
        return bool((self.metric == "mean_markup" and (self.min or self.max)) or money_features & self.where.keys())

    @property
    def needs_log(self) -> bool:
        return True

    def label(self, place: str) -> str:
        return f"{place} ({self.metric}{' over the network' if self.scope == 'network' else ''})"

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        declared.require_subsets(f"{place}.where", self.where)

    def required_cuts(self) -> Iterable[tuple[str, float]]:
        return range_ends(self.where)

    def bind(self, name: str, market: MarketContext) -> RatioLimit | None:
        if self.scope == "network":
            return None
        bookings, sold = self._logged_totals(name, market)
        if not bookings.any():
            market.report_inactive(name, "no logged booking is in its subset")
            return None
        if (amounts := self.totals(name, market)[0]) is None:
            return None
        if self.within is not None and self.per_rule:
            # Each rule is held to its own logged conversion, so the bounded ratio is of expected to logged sales.
            return RatioLimit(name, amounts, sold, *self.bounds(1.0), per_rule=True)
        return RatioLimit(name, amounts, bookings, *self.bounds(sold.sum() / bookings.sum()), self.per_rule)

    def describe(self, violation: ViolationDetails) -> str:
        limit = violation.constraint
        assert isinstance(limit, RatioLimit)
        share, low, high = violation.value, limit.low, limit.high
        if self.within is not None and self.per_rule:
            # Turn the ratio of expected to logged sales back into the rule's conversion.
            [cells] = violation.cells
            bookings, sold = (total[cells].sum() for total in self._logged_totals(limit.name, violation.market))
            share, (low, high) = limit.amounts[cells].sum() / bookings, self.bounds(sold / bookings)
        return self.breach(Finding(limit.name, share, low, high))

    def breach(self, found: Finding) -> str:
        """A value outside its bounds, in words."""
        side, end = ("below", found.low) if found.value < found.low else ("above", found.high)
        if self.metric == "mean_markup":
            return f"{found.name} is {format_number(round(found.value, 4))}, {side} {format_number(end)}"
        return f"{found.name} is {found.value:.4g}, {side} {end:.4g}"

    def totals(self, name: str, market: MarketContext) -> tuple[Floats | None, Floats, Floats]:
        """Each cell's amounts, logged bookings and logged sales; zero outside `where`."""
        amounts, (bookings, sold) = self._amounts(market.log), self._logged_totals(name, market)
        inside = market.log.cells.within(market.segment(name, self.where))
        return None if amounts is None else amounts * inside[:, None], bookings, sold

    def bounds(self, logged_conversion: float) -> tuple[float, float]:
        """The lowest and the highest value allowed."""
        if self.within is not None:
            return logged_conversion * (1 - self.within), logged_conversion * (1 + self.within)
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    def _logged_totals(self, name: str, market: MarketContext) -> tuple[Floats, Floats]:
        """Each cell's logged bookings and sales; zero outside `where`."""
        log = market.log
        inside = log.cells.within(market.segment(name, self.where))
        return log.cells.counts * inside, log.aggregation.sum(log.offers.accepted) * inside

    def _amounts(self, log: LoggedBookings) -> Floats | None:
        """The metric's total over the bookings, as cells x pricings; None if it cannot be estimated."""
        match self.metric:
            case "conversion":
                return log.expected_sales()
            case "mean_markup":
                return log.total(lambda markup: markup)
            case "price_increases":
                return log.total(lambda markup: exceeds_markup(markup, log.offers.markup))
            case "price_decreases":
                return log.total(lambda markup: exceeds_markup(log.offers.markup, markup))
