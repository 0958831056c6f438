"""The config's constraints that only a log can judge: the bookings behind each rule, and `[[limits]]`."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from policy_store.features import format_number
from policy_store.policy import Policy
from trainer.arrays import Bools, Floats, Ints
from trainer.config.constraints import Limit
from trainer.config.market import MarketSettings
from trainer.demand.estimate import fit_demand
from trainer.demand.grid import choose_grid
from trainer.demand.mix import forecast_shares
from trainer.demand.rewards import RewardModel
from trainer.errors import TooLittleDataError
from trainer.guardrails import levels_in
from trainer.offers.binning import bin_offers
from trainer.offers.offers import Offers, is_dearer
from trainer.offers.peers import Peer, read_peers
from trainer.offers.quoting import quote_rows
from trainer.offers.sufficiency import require_enough
from trainer.optimiser.check import Finding
from trainer.rule_tables.draft import Draft
from trainer.rule_tables.problems import Problems


def check_limits(
    draft: Draft, policy: Policy, log: pl.DataFrame, peers: Sequence[Peer], problems: Problems
) -> list[str]:
    """Adds what is broken to `problems`, and returns warnings: of what could not be checked, or looks mistaken."""
    config, offers = draft.config, _binned(draft, log)
    rows, quoted, fitted = _quote(draft, policy, log)
    for row in draft.rules:
        if (bookings := int((rows[fitted] == row).sum())) < config.rules.min_bookings:
            problem = f"the rule fits {bookings} logged bookings, and rules.min_bookings is {config.rules.min_bookings}"
            problems.add([row], f"{problem}; check its spelling, or merge it with another")
    warnings = [] if fitted.all() else [_unfitted(draft, offers, fitted)]
    warnings += _never_offered(draft, offers.markup)
    amounts: dict[str, Floats | Bools] = {
        "price_increases": is_dearer(quoted, offers.markup),
        "price_decreases": is_dearer(offers.markup, quoted),
    }
    if any(limit.metric == "conversion" for limit in config.limits):
        try:
            amounts["conversion"] = _chances_of_sale(offers, quoted, config, peers)
        except TooLittleDataError as error:
            warnings.append(f"Not checked: the limits on conversion. {error}")
    for number, limit in enumerate(config.limits, 1):
        name, inside = f"limits[{number}] ({limit.metric})", _inside(offers, limit)
        if not inside.any():
            warnings.append(f"Not checked: {name}, as no logged booking is in its subset.")
        elif limit.metric in amounts:
            groups = [inside & fitted & (rows == row) for row in draft.rules] if limit.per_rule else [inside]
            for group, breach in _breaches(limit, groups, amounts[limit.metric], offers.accepted):
                # Bookings that take the default belong to no rule, so if all do, every rule is to blame.
                blamed = np.unique(rows[group & fitted]).tolist() or draft.rules
                problems.add(blamed, f"{name} is {breach}; change the markups, or the limit")
    return warnings


def _binned(draft: Draft, log: pl.DataFrame) -> Offers:
    """As training bins the log, and cut again wherever a rule ends inside a bin."""
    offers, features = bin_offers(draft.market, log, draft.config), dict(draft.config.features)
    for feature in offers.features:
        if feature.type == "number":
            cuts = tuple(sorted({*feature.cuts, *draft.features[feature.name].cuts}))
            features[feature.name] = features[feature.name].model_copy(update={"cuts": cuts})
    return bin_offers(draft.market, log, draft.config.model_copy(update={"features": features}))


def _quote(draft: Draft, policy: Policy, log: pl.DataFrame) -> tuple[Ints, Floats, Bools]:
    """For each offer: the row that answers it (0 for the default), its markup, and whether that row fits it."""
    quotes = quote_rows(policy, log)
    rows = np.array([0, *draft.rules])[quotes["rule"].fill_null(0).to_numpy()]
    return rows, quotes["quoted_markup"].to_numpy(), (quotes["reason"] == "matched").to_numpy()


def _unfitted(draft: Draft, offers: Offers, fitted: Bools) -> str:
    tested = {name for rule in draft.rules.values() for name in rule.when}
    example = next(
        f'{feature.name} "{label}"' if label else f"a blank {feature.name}"
        for feature, level in zip(offers.features, offers.levels[fitted.argmin()], strict=True)
        if feature.name in tested
        and draft.features[feature.name].level(label := feature.labels[level]) is None
        and (feature.type != "number" or not label)
    )
    return (
        f"No rule fits {(~fitted).sum():,} logged bookings, such as those with {example}. Name such values in a rule."
    )


def _never_offered(draft: Draft, offered: Floats) -> Iterator[str]:
    """A slip of the keyboard, such as 16000 for 160.00, breaks no constraint."""
    low, high = float(offered.min()), float(offered.max())
    for row, rule in draft.rules.items():
        if not low - abs(low) / 2 <= rule.markup <= high + abs(high) / 2:
            logged = f"{format_number(low)} to {format_number(high)}"
            yield f"Row {row}: markup {rule.markup} is far from those in the log, {logged}. Check that it is meant."


def _chances_of_sale(offers: Offers, quoted: Floats, settings: MarketSettings, peers: Sequence[Peer]) -> Floats:
    """For each offer at its quoted markup, by the model that training holds to the limits."""
    require_enough(offers)
    grid = np.union1d(np.array(choose_grid(offers.markup, settings), dtype=float), quoted)
    aggregation = offers.aggregation()
    with threadpool_limits(1), ThreadPoolExecutor(1) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, read_peers(peers))
        shares = forecast_shares(offers, aggregation, demand.history.today, settings.mix.smoothing)
        sales = RewardModel(demand, aggregation, shares, settings.demand).final(executor).sales
    bookings = aggregation.sum(np.ones(len(offers)))
    return np.asarray(sales[aggregation.cell, np.searchsorted(grid, quoted)] / bookings[aggregation.cell])


def _inside(offers: Offers, limit: Limit) -> Bools:
    inside = np.ones(len(offers), dtype=bool)
    for feature, levels in zip(offers.features, offers.levels.T, strict=True):
        if feature.name in limit.where:
            inside &= np.isin(levels, list(levels_in(feature, limit.where[feature.name])))
    return inside


def _breaches(
    limit: Limit, groups: Sequence[Bools], amounts: Floats | Bools, accepted: Bools
) -> Iterator[tuple[Bools, str]]:
    for group in filter(np.any, groups):
        low, high = limit.ends(float(accepted[group].mean()))
        share = float(amounts[group].mean())
        if not Finding(limit.metric, share, low, high).holds:
            yield group, f"{share:.4g}, " + (f"below {low:.4g}" if share < low else f"above {high:.4g}")
