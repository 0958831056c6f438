"""`[[ladder]]` as a constraint on one product, once the other product's table is fixed.

Each region of that table has one markup, and so sets a floor or a ceiling on this product's markups there.
"""

from dataclasses import dataclass
from decimal import Decimal

from coat_store.policy.features import Feature
from coat_store.policy.ladder import Rung
from coat_store.policy.policy import Policy
from coat_store.policy.regions import regions, rule_regions
from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.regions import axes_with_blanks, segment_of, with_new_value
from coat_trainer.optimiser.constraints import ActionsByRegion, RegionActions


@dataclass(frozen=True)
class LadderBound:
    """One rung, with the table of the product at its other end."""

    name: str
    rung: Rung
    product: str
    other: Policy
    has_default: bool = True
    """False if the other's default markup will be chosen afterwards, to fit."""

    def bind(self, market: MarketContext, default: Decimal | None) -> ActionsByRegion:
        """The optimiser's constraint. `default` is the product's own default markup, if that is settled."""
        unknown = (
            with_new_value(Feature.model_construct(name=each.name, type="category"))
            for each in (*market.features, *self.other.features)
        )
        axes = axes_with_blanks(self.other, (*market.features, *unknown))
        grid, bound = [Decimal(str(markup)) for markup in market.grid.tolist()], []
        for box, markup, _ in (regions if self.has_default else rule_regions)(self.other, axes):
            low, high = self.rung.range_of(self.product, markup)
            actions = frozenset(action for action, each in enumerate(grid) if low <= each <= high)
            default_allowed = default is None or low <= default <= high
            if len(actions) < len(grid) or not default_allowed:
                bound.append(RegionActions(segment_of(box, axes, market.features), actions, default_allowed))
        return ActionsByRegion(self.name, tuple(bound))
