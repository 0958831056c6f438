"""From the optimiser's table and the demand models to the parts of a policy document."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from policy_store.evidence import Estimation, RuleEvidence
from policy_store.policy import Rule
from trainer.arrays import Floats
from trainer.demand.rewards import RewardModel
from trainer.offers.offers import Offers
from trainer.optimiser.cells import Aggregation, Table
from trainer.settings import MarketSettings


def write_rules(
    table: Table, offers: Offers, aggregation: Aggregation, markups: Sequence[Decimal], sales: Floats
) -> tuple[Rule, ...]:
    cells, offered, sold = aggregation.cells(sales), aggregation.sum(offers.markup), aggregation.sum(offers.accepted)
    rules = []
    for box, action in table:
        when = {
            offers.features[axis].name: tuple(offers.features[axis].labels[level] for level in sorted(box[axis]))
            for axis in sorted(cells.tested(box))
        }
        inside = cells.inside(box)
        bookings = int(cells.counts[inside].sum())
        markup, conversion, expected = (
            totals[inside].sum() / bookings if bookings else None for totals in (offered, sold, sales[:, action])
        )
        evidence = RuleEvidence(
            bookings=bookings, logged_markup=markup, logged_conversion=conversion, expected_conversion=expected
        )
        rules.append(Rule(when=when, markup=markups[action], evidence=evidence))
    return tuple(rules)


def default_markup(settings: MarketSettings, markups: Sequence[Decimal], revenue: Floats) -> Decimal:
    """The configured default, or the best flat markup among those that no segment has reserved."""
    if settings.prices.default is not None:
        return settings.prices.default
    free = [not any(table.includes(float(markup)) for table in settings.reserved) for markup in markups]
    return markups[int(np.lexsort((revenue.sum(axis=0), free))[-1])]


def estimation(model: RewardModel, markups: Sequence[Decimal], peers: Sequence[Offers]) -> Estimation:
    propensity = model.demand.propensity
    supported = propensity.chance.max(axis=0) > 0
    return Estimation(
        model=max(fold.name for fold in model.demand.models),
        method=model.method,
        propensity="fitted" if propensity.logged is None else "logged",
        propensity_smoothing=propensity.smoothing,
        grid=tuple(markups),
        outcome_only=tuple(markup for markup, known in zip(markups, supported, strict=True) if not known),
        borrowed_from=tuple(peer.market for peer in peers),
    )
