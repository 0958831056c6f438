"""`prices.max_move`: how far a booking's markup may move from the live table's."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import product

from coat_store.errors import InputError
from coat_store.policy.descriptions import conditions_in_words
from coat_store.policy.policy import Policy
from coat_store.policy.regions import overlaps, regions
from coat_trainer.constraints.base import ConstraintSettings, ViolationDetails
from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.regions import axes_with_blanks, segment_of, with_new_value
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.optimiser.constraints import ActionsByRegion, RegionActions


class MaxMoveSettings(ConstraintSettings):
    """For every booking, logged or not: |markup - live markup| <= share * |live markup|."""

    share: float

    def reach(self, live_markup: Decimal) -> Decimal:
        """The largest move from a live markup, up or down."""
        return Decimal(str(self.share)) * abs(live_markup)

    def allows(self, live_markup: Decimal, markup: Decimal) -> bool:
        return abs(markup - live_markup) <= self.reach(live_markup)

    def bind(self, name: str, market: MarketContext) -> ActionsByRegion | None:
        if (live := market.live) is None:
            market.warn(
                f"{name} bounds nothing without a live table. Train with --refine or --refine-live to give one."
            )
            return None
        if market.default is not None and not self.allows(live.default_markup, market.default):
            raise self._conflict(name, live.default_markup, "the default markup", "prices.default, floor, ceiling")
        axes = axes_with_blanks(live, market.features)
        grid, bound = [Decimal(str(markup)) for markup in market.grid.tolist()], []
        for box, markup, rule in regions(live, axes):
            actions = frozenset(action for action, each in enumerate(grid) if self.allows(markup, each))
            if rule and not actions:
                raise self._conflict(name, markup, f"rule {rule}", "prices.grid, step, floor, ceiling")
            if rule and self.reach(markup) and [grid[action] for action in actions] == [markup]:
                market.warn(
                    f"The live markup {markup} cannot change, as no other allowed price is within {name} of it. "
                    "Raise it, or allow finer prices."
                )
            default_allowed = market.default is None or self.allows(markup, market.default)
            bound.append(RegionActions(segment_of(box, axes, market.features), actions, default_allowed))
        return ActionsByRegion(name, tuple(bound))

    def describe(self, violation: ViolationDetails) -> str:
        return f"the rule moves some bookings further from their live markup than {violation.place} allows"

    def warnings(self, live: Policy, policy: Policy) -> Iterator[str]:
        """A warning if the finished policy moves any booking too far, found from the two documents alone.

        The search cannot bound a category's value that neither table knows, nor which rule is nearest to a booking.
        """
        widened = [each if each.type != "category" else with_new_value(each) for each in policy.features]
        axes = axes_with_blanks(live, (*policy.features, *widened))
        try:
            pairs = product(regions(live, axes), regions(policy, axes))
        except InputError:
            yield "prices.max_move was not checked for bookings that no rule fits, as they form too many groups."
            return
        too_far = [pair for pair in pairs if not self.allows(pair[0].markup, pair[1].markup)]
        if too_far := [(old, new) for old, new in too_far if overlaps(old.box, new.box)]:
            old, new = max(too_far, key=lambda pair: abs(pair[1].markup - pair[0].markup))
            when = {
                feature.name: tuple(feature.labels[level] for level in sorted(these & those))
                for (feature, _), these, those in zip(axes, old.box, new.box, strict=True)
                if len(these & those) < len(feature.labels)
            }
            yield (
                "prices.max_move does not hold for some bookings with a value that neither table knows. "
                f"The largest such move is from {old.markup} to {new.markup}: "
                f"{conditions_in_words([axis.feature for axis in axes], when)}."
            )

    def _conflict(self, name: str, markup: Decimal, place: str, keys: str) -> InfeasibleError:
        low, high = (f"{(markup + sign * self.reach(markup)).normalize():f}" for sign in (-1, 1))
        return InfeasibleError(
            f"No rule table is possible: {name} keeps {place} of the live table between {low} and {high}, "
            f"and {keys} and endings allow no markup there. Loosen or remove one."
        )
