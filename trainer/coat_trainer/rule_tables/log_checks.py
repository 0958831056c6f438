"""Checks an imported table on an offer log: the constraints that count bookings, and likely mistakes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from coat_store.errors import CoatError
from coat_store.policy.features import format_number
from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.context import LoggedBookings
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.demand.cross_fitting import fit_demand, fold_threads
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.network import NetworkDemand
from coat_trainer.demand.rewards import RewardModel, forecast_shares
from coat_trainer.network.fitting import fit_network
from coat_trainer.network.limits import Limits, Tally, unmodelled_sales
from coat_trainer.offers.levels import bin_offers, with_turns
from coat_trainer.offers.live_table import quote_rows
from coat_trainer.offers.network import Network
from coat_trainer.offers.offers import Offers, has_sufficient_data, require_sufficient_data
from coat_trainer.offers.unfolding import unfold
from coat_trainer.rule_tables.draft import Draft
from coat_trainer.rule_tables.reader import Problems
from coat_trainer.verification import violations_on_log

_OUTLIER_MARGIN = 0.5
"""How far beyond the logged markups, as a share of the nearer end, one may lie. Less would flag real price moves."""


Lending = Callable[[], NetworkDemand | None]
"""Gives the model of a market's network, if it has one. It is fitted only when it is first needed."""


def lending(network: Network) -> Lending:
    @cache
    def fitted() -> NetworkDemand | None:
        with suppress(CoatError):  # Training then learns each market alone too.
            if len(network.lenders) > 1 and network.sample.files:
                config = network.model_config
                return fit_network(bin_offers(network.sample.market, network.sample.read(), config), config, 1).demand
        return None

    return fitted


def check_on_log(
    draft: Draft, policy: Policy, log: pl.DataFrame, network: Lending, limits: Limits, problems: Problems
) -> tuple[list[str], Tally | None]:
    """Add each violation to `problems`.

    Returns warnings of what could not be checked or looks mistaken, and the table's tally for its network's `limits`.
    """
    log = with_turns(unfold(log))
    offers, quotes = _binned(draft, log), quote_rows(policy, log)
    quoted, matched = quotes["quoted_markup"].to_numpy(), (quotes["reason"] == "matched").to_numpy()
    aggregation = offers.aggregation()
    warnings = [] if matched.all() else [_unmatched_warning(draft, offers, matched)]
    warnings += _outlier_warnings(draft, offers.markup)

    @cache
    def expected_sales() -> Floats | None:
        try:
            probabilities = _sale_probabilities(offers, aggregation, quoted, draft.config, network)
        except TooLittleDataError as error:
            warnings.append(f"Not checked: the limits on conversion. {error}")
            return None
        return aggregation.sum(probabilities)[:, None]

    bookings = LoggedBookings(offers, aggregation, quoted[None, :], expected_sales)
    violations, inactive = violations_on_log(policy, draft.config, bookings)
    for rules, message in violations:
        problems.add(draft.rows_of(rules), message)
    warnings = warnings + [f"Not checked: {name}, as {reason}." for name, reason in inactive.items()]

    def counted_sales() -> Floats:
        if has_sufficient_data(offers) and (sales := expected_sales()) is not None:
            return sales
        return aggregation.sum(unmodelled_sales(offers, quoted, network()))[:, None]

    return warnings, Tally.of(limits, replace(bookings, expected_sales=counted_sales)) if limits else None


def _binned(draft: Draft, log: pl.DataFrame) -> Offers:
    """The offers in training's bins, split further wherever a rule's range ends inside one."""
    offers, features = bin_offers(draft.market, log, draft.config), dict(draft.config.features)
    for feature in offers.features:
        if feature.type == "number":
            cuts = tuple(sorted({*feature.cuts, *draft.features[feature.name].cuts}))
            features[feature.name] = features[feature.name].model_copy(update={"cuts": cuts})
    return bin_offers(draft.market, log, draft.config.model_copy(update={"features": features}))


def _unmatched_warning(draft: Draft, offers: Offers, matched: Bools) -> str:
    """A warning that counts the bookings that no rule matches, and names a value that causes it."""
    tested = {name for rule in draft.rules.values() for name in rule.when}
    example = next(
        f'{feature.name} "{label}"' if label else f"a blank {feature.name}"
        for feature, level in zip(offers.features, offers.levels[matched.argmin()], strict=True)
        if feature.name in tested
        and draft.features[feature.name].level(label := feature.labels[level]) is None
        and (feature.type != "number" or not label)
    )
    unmatched = offers.logged((~matched).sum())
    return f"No rule fits {unmatched:,} logged bookings, such as those with {example}. Name such values in a rule."


def _outlier_warnings(draft: Draft, offered: Floats) -> Iterator[str]:
    """A warning for each markup far outside those logged, as a typo like 16000 for 160.00 may violate no constraint."""
    low, high = float(offered.min()), float(offered.max())
    for row, rule in draft.rules.items():
        if not low - abs(low) * _OUTLIER_MARGIN <= rule.markup <= high + abs(high) * _OUTLIER_MARGIN:
            logged = f"{format_number(low)} to {format_number(high)}"
            yield f"Row {row}: markup {rule.markup} is far from those in the log, {logged}. Check that it is meant."


def _sale_probabilities(
    offers: Offers, aggregation: Aggregation, quoted: Floats, settings: MarketSettings, network: Lending
) -> Floats:
    """Each offer's purchase probability at its quoted markup, from the demand model that training would fit."""
    require_sufficient_data(offers)
    grid = np.union1d(np.array(choose_grid(offers.markup, settings), dtype=float), quoted)
    with fold_threads(1) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, network() if settings.demand.borrow else None)
        shares = forecast_shares(offers, aggregation, demand.data.today, settings.mix.smoothing)
        sales = RewardModel(demand, aggregation, shares, settings.demand).final(executor).sales
    bookings = aggregation.sum(np.ones(len(offers)))
    return np.asarray(sales[aggregation.cell, np.searchsorted(grid, quoted)] / bookings[aggregation.cell])
