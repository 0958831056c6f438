"""One market's business constraints: the optimiser's problem under them, and the default markup that obeys them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from coat_store.policy.ladder import UNBOUNDED, Range
from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.constraints.ladder import LadderBound
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.offers.offers import Offers
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.optimiser.problem import ProblemData


@dataclass
class Guardrails:
    """One market's business constraints, ready to be bound to any estimate of its rewards."""

    offers: Offers
    aggregation: Aggregation
    grid: Floats
    settings: MarketSettings
    live: Policy | None = None
    default: Decimal | None = None
    """The markup that a booking gets if no rule fits, where that is known before the search."""
    ladder: Sequence[LadderBound] = ()
    defaults: Range = UNBOUNDED
    """The default markups that the ladder allows. Where it is one alone, the search counts on it."""
    warnings: dict[str, None] = field(default_factory=dict)
    """An ordered set, filled by `problem`: constraints with nothing to act on, and values that the log lacks."""

    def problem(self, rewards: Floats, sales: Floats) -> ProblemData:
        """The optimiser's problem. `rewards` and the expected number of `sales` are cells x markups."""
        bookings = LoggedBookings(self.offers, self.aggregation, self.grid, lambda: sales)
        market = MarketContext(
            self.offers.features, self.grid, bookings, self.warnings, live=self.live, default=self.default
        )
        # The evidence names the keys of [rules] without their table.
        bound = (
            settings.bind(settings.label(place).removeprefix("rules."), market)
            for place, settings in self.settings.constraints()
        )
        rules, cells = self.settings.rules, self.aggregation.cells(rewards)
        settled = self.defaults[0] if self.defaults[0] == self.defaults[1] else None
        constraints = (*filter(None, bound), *(each.bind(market, settled) for each in self.ladder))
        return ProblemData(cells, rules.max_rules, rules.max_conditions, rules.group_categories, constraints)

    def default_markup(
        self, markups: Sequence[Decimal], revenue: Floats, checker: TableChecker, is_live: bool
    ) -> Decimal:
        """The configured default, or the live one if the table `is_live` already, or else the best flat markup.

        That is one which the ladder and `prices.max_move` allow and which is not reserved, if there is any.
        """
        prices, (low, high) = self.settings.prices, self.defaults
        if prices.default is not None:
            return prices.default
        if is_live and self.live and prices.allow(self.live.default_markup) and low <= self.live.default_markup <= high:
            return self.live.default_markup
        allowed = [self._within_move(markup, checker) for markup in markups]
        free = [not any(table.includes(float(markup)) for table in self.settings.reserved) for markup in markups]
        return markups[
            int(np.lexsort((revenue.sum(axis=0), free, allowed, [low <= each <= high for each in markups]))[-1])
        ]

    def _within_move(self, markup: Decimal, checker: TableChecker) -> bool:
        """Whether the checker's table obeys `prices.max_move` with this default markup."""
        limit, live = self.settings.prices.move_limit, self.live
        if limit is None or live is None:
            return True
        if not limit.allows(live.default_markup, markup):
            return False
        default = None if self.default is None else markup
        bound = limit.bind("", MarketContext(self.offers.features, self.grid, live=live, default=default))
        return bound is None or checker.measure(bound).holds


def provisional_default(settings: MarketSettings, markups: Sequence[Decimal], live: Policy | None) -> Decimal | None:
    """The configured default, or else the grid's nearest to the live one. None if no booking gets a default.

    Under `prices.max_move` the search counts on the default staying about where it is. Afterwards it may move wherever
    the table still obeys the limit.
    """
    if live is None or settings.rules.unseen != "default":
        return None
    if settings.prices.default is not None:
        return settings.prices.default
    return min(markups, key=lambda markup: abs(markup - live.default_markup))
