"""A policy in terms of one market's log: what it quotes for each offer, and its rules over the log's levels."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.features import Feature
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, Rule
from coat_trainer.core.arrays import Floats, Ints, nearest
from coat_trainer.core.cells import Box, CellRule, Table
from coat_trainer.offers.offers import Covariate, Offers, levels_in
from coat_trainer.offers.reading.batch_parser import covariate_column


@dataclass(frozen=True)
class LiveTable:
    """A live policy, applied to a log and to a grid of markups."""

    markups: Floats
    """What it quotes for each offer."""
    actions: Ints
    """The grid markup nearest to each of those."""
    within_bounds: bool
    """False if the config's floor or ceiling keeps a rule's markup off the grid."""
    table: Table
    """Its rules in their order, or none if the log's features cannot express them."""
    content_hash: str
    off_grid: tuple[Decimal, ...] = ()
    """The rules' markups that cannot stay. Within the bounds, those are the ones that lack an ending."""

    @classmethod
    def of(
        cls, policy: Policy, offers: Offers, grid: Floats, admit: Callable[[Decimal], bool] = lambda markup: True
    ) -> Self | None:
        """The policy on these offers, or None if it tests a column that they lack. `admit` is the config's bounds."""
        matcher, covariates = Matcher(policy), {covariate.name: covariate for covariate in offers.covariates}
        if not covariates.keys() >= set(matcher.names):
            return None
        columns = [_column(covariates[name]) for name in matcher.names] or [pl.Series(offers.markup)]
        markups = match_rows(matcher, pl.DataFrame(columns))["quoted_markup"].cast(pl.Float64).to_numpy()
        within_bounds = all(admit(rule.markup) for rule in policy.rules)
        odd = sorted({rule.markup for rule in policy.rules if float(rule.markup) not in grid})
        table = _table(policy, offers.features, grid)
        return cls(markups, nearest(grid, markups), within_bounds, table, policy.content_hash(), tuple(odd))


def as_seen_by(policy: Policy, offers: Offers) -> Policy:
    """The national table as one market meets it: without the attributes that the market fixes, such as its length.

    The rules for other lengths say nothing of which markups are live in it, or how far those may move.
    """
    if policy.market != CATCH_ALL_MARKET or offers.market == CATCH_ALL_MARKET:
        return policy
    constant = {each.name: _column(each)[0] for each in offers.covariates if not np.ptp(each.values)}
    fixed = {
        feature.name: feature.labels[level]
        for feature in policy.features
        if feature.name in constant and (level := feature.level(constant[feature.name])) is not None
    }
    rules = [
        Rule(when={name: labels for name, labels in rule.when.items() if name not in fixed}, markup=rule.markup)
        for rule in policy.rules
        if all(label in rule.when.get(name, [label]) for name, label in fixed.items())
    ]
    return Policy.model_validate({name: getattr(policy, name) for name in Policy.model_fields} | {"rules": rules})


def tested_cuts(policy: Policy, name: str) -> set[float]:
    """The cuts of a number at which some rule of the policy starts or ends."""
    return {
        cut
        for axis, feature in enumerate(policy.features)
        if feature.name == name
        for level, cut in enumerate(feature.cuts)
        if any((level in box[axis]) != (level + 1 in box[axis]) for box in policy.boxes)
    }


def _column(covariate: Covariate) -> pl.Series:
    """A covariate as a column for rule matching, with a category's labels in place of its codes."""
    values = pl.Series(covariate.name, covariate.values, nan_to_null=True)
    return values if covariate.labels is None else pl.Series(covariate.name, covariate.labels)[values.cast(pl.UInt32)]


def _table(policy: Policy, features: tuple[Feature, ...], grid: Floats) -> Table:
    """The policy's rules over the levels of `features`, without those that cover none. Empty if that cannot be done."""
    tested = {name for rule in policy.rules for name in rule.when}
    own = {feature.name: (axis, feature) for axis, feature in enumerate(policy.features) if feature.name in tested}
    numbers = {feature.name: feature.type == "number" for feature in features}
    if any(numbers.get(name) != (feature.type == "number") for name, (_, feature) in own.items()):
        return ()
    own_levels = {each.name: _own_levels(own[each.name][1], each) for each in features if each.name in own}

    def translated(box: Box) -> Box:
        return tuple(
            frozenset(level for level, its in enumerate(own_levels[each.name]) if its in box[own[each.name][0]])
            if each.name in own
            else frozenset(range(len(each.labels)))
            for each in features
        )

    actions = nearest(grid, np.array([rule.markup for rule in policy.rules], dtype=float)).tolist()
    return tuple(rule for rule in map(CellRule, map(translated, policy.boxes), actions) if all(rule.box))


def _own_levels(own: Feature, feature: Feature) -> list[int]:
    """The level of `own` that holds each level of `feature`. A value new to it goes with the one before."""
    return pl.Series(levels_in(own, feature), dtype=pl.Int64).forward_fill().backward_fill().fill_null(0).to_list()


def quote_rows(policy: Policy, rows: pl.DataFrame) -> pl.DataFrame:
    """Apply a policy to one market's parsed rows. Returns `quoted_markup` (a float), `rule` and `reason` for each."""
    matcher = Matcher(policy)
    if missing := [name for name in matcher.names if covariate_column(name) not in rows]:
        raise InputError(f'The rules test "{missing[0]}", which the config does not read. Add it to [features].')
    quotes = match_rows(matcher, rows.with_columns(rows[covariate_column(name)].alias(name) for name in matcher.names))
    return quotes.cast({"quoted_markup": pl.Float64})
