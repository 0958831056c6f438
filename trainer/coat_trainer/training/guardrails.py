"""Builds the optimiser's problem for one market from its rewards and its config's constraints."""

from dataclasses import dataclass, field
from decimal import Decimal

from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.context import LoggedBookings, MarketContext
from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.offers.offers import Offers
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
        constraints = tuple(filter(None, bound))
        return ProblemData(cells, rules.max_rules, rules.max_conditions, rules.group_categories, constraints)
