"""The whole config: the log's columns, the settings of every market, and the markets that differ."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import ValidationError, model_validator

from policy_store.features import Name
from policy_store.values import value_key
from trainer.config.file import FileSettings
from trainer.config.market import MarketSettings
from trainer.config.section import Section, first_problem
from trainer.suggestions import suggestion

ONLY_MARKET = "all"
"""The market of every row, where the log has no market column."""


class Columns(Section):
    """The header of the log's column for each role."""

    market: Name | None = None
    fare: Name | None = None
    markup: Name | None = None
    price: Name | None = None
    accepted: Name
    date: Name | None = None
    group: Name | None = None
    propensity: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.markup is None) == (self.price is None):
            raise ValueError("name either the markup column or the price column")
        if self.price and not self.fare:
            raise ValueError("the markup is the price less the fare; name the fare column too, or use markup")
        names = [name for name in (self.market, self.fare, self.markup, self.price, self.accepted) if name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'"{twice[0]}" has two roles; give each role its own column')
        return self


class Config(MarketSettings):
    columns: Columns
    file: FileSettings = FileSettings()
    markets: dict[Name, dict[str, Any]] = {}

    def for_market(self, name: str) -> Self:
        """The config as one market sees it: its overrides merged in, and no other market's."""
        override = next((table for market, table in self.markets.items() if value_key(market) == value_key(name)), {})
        return self.model_validate(_merged(self.model_dump(exclude={"markets"}), override))

    def unused_overrides(self, markets: Sequence[str]) -> tuple[str, ...]:
        """A warning for each market's table that names none of the log's markets."""
        keys = {value_key(market) for market in markets}
        return tuple(
            f'markets."{name}" names no market in the log, so it has no effect; {suggestion(name, markets)}'
            for name in self.markets
            if value_key(name) not in keys
        )

    def needed_columns(self) -> dict[str, str]:
        """Each column that the log must have, with the key that names it."""
        return (
            dict.fromkeys(self.demand.context, "demand.context")
            | dict.fromkeys(self.features, "features")
            | {name: f"columns.{role}" for role, name in self.columns if name}
        )

    def number_columns(self) -> list[str]:
        roles = (self.columns.fare, self.columns.markup, self.columns.price, self.columns.propensity)
        return [*filter(None, roles), *(name for name, feature in self.features.items() if feature.type == "number")]

    @model_validator(mode="after")
    def _check_nothing_leaks(self) -> Self:
        for role, name in self.columns:
            if role in {"markup", "price", "accepted", "propensity"} and name in (*self.features, *self.demand.context):
                raise ValueError(
                    f'"{name}" (columns.{role}) is not known until the offer is made; '
                    "remove it from [features] and demand.context"
                )
        return self

    @model_validator(mode="after")
    def _check_overrides(self) -> Self:
        if len({value_key(market) for market in self.markets}) < len(self.markets):
            raise ValueError("markets: one market has two tables (case and spacing do not count); merge them")
        for market in self.markets:
            try:
                merged = self.for_market(market)
            except ValidationError as error:
                raise ValueError(f'markets."{market}": {first_problem(error)}') from None
            if merged.markets or merged.columns.market != self.columns.market or merged.file != self.file:
                raise ValueError(
                    f'markets."{market}": file, markets and columns.market hold for the whole log; move it up'
                )
        return self


def _merged(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; anything else is replaced, and so is a feature whose type changes."""
    merged = dict(base)
    for key, new in override.items():
        old = base.get(key)
        alike = isinstance(old, dict) and isinstance(new, dict) and new.get("type") in (None, old.get("type"))
        merged[key] = _merged(base[key], new) if alike else new
    return merged
