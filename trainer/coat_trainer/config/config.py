"""The top-level config: the log's columns, the default settings, and the overrides of products and markets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from coat_store.errors import InputError
from coat_store.policy.features import Name
from coat_store.policy.ladder import products_on
from coat_store.policy.policy import CATCH_ALL_MARKET, MAX_MARKETS, MAX_PRODUCTS
from coat_store.text.times import Unit
from coat_store.text.values import header_key, meant_key, value_key
from coat_trainer.config.columns import Columns
from coat_trainer.config.file import FileSettings
from coat_trainer.config.market import MarketSettings
from coat_trainer.config.product_checks import check_products
from coat_trainer.constraints.kinds.limits import LimitSettings
from coat_trainer.core.names import suggestion
from coat_trainer.core.section import first_problem

ONLY_MARKET = "all"
"""The market of every row, where the log has no market column."""
_SET_BY_THE_OFFER = {"markup", "price", "accepted", "propensity", "quantity", "refunded", "weight"}
_ONE_PRODUCT = object()
"""The context in which a config that is derived from a valid one is validated, without its products' again."""


class Config(MarketSettings):
    """A validated config: the settings for every market, the log's layout, and per-market overrides.

    Read one from TOML with `load_config`, or build one from a dict with `Config.model_validate`, which raises
    pydantic's `ValidationError` if it is invalid.

    Attributes:
        columns: Which column of the log plays each role.
        file: How to read the log, where that cannot be detected.
        products: By the name in `columns.product`, the settings that differ for a product.
        markets: By market name, the settings that differ there. They go before a product's.
    """

    columns: Columns
    file: FileSettings = FileSettings()
    products: dict[Name, dict[str, Any]] = Field({}, max_length=MAX_PRODUCTS, exclude_if=lambda tables: not tables)
    markets: dict[Name, dict[str, Any]] = {}

    def for_product(self, name: str) -> Self:
        """The config for one product of `columns.product`, with its overrides merged in and `products` emptied.

        Args:
            name: The product. Case and spacing do not count. Without `columns.product` it is ignored.
        """
        if not (name and self.columns.product):
            return self
        if name not in self._by_product:
            table = _for_product(self.model_dump(exclude_unset=True), name) | {"product": name}
            table["markets"] = {market: _for_product(own, name) for market, own in self.markets.items()}
            self._by_product[name] = self.model_validate(table, context=_ONE_PRODUCT)
        return self._by_product[name]

    @cached_property
    def _by_product(self) -> dict[str, Self]:
        return {}

    def named_products(self) -> dict[str, str]:
        """The products that overrides and ladders name, by their `value_key`."""
        tables = [self.model_dump(include={"products", "ladder"}), *self.markets.values()]
        names = [name for table in tables for name in table.get("products", ())]
        names += [rung[end] for table in tables for rung in table.get("ladder", ()) for end in ("lower", "upper")]
        return {value_key(name): name for name in reversed(names)}

    def check_ladder_names(self, products: Iterable[str]) -> None:
        """Raise InputError if the ladder seems to misspell one of the products at hand, and so would never bind it."""
        known, ends = {value_key(name): name for name in products}, dict[str, str]()
        for market in CATCH_ALL_MARKET, *self.markets:
            ends |= products_on(self.for_market(market).ladder)
        for key in ends.keys() - known.keys():
            if near := meant_key(key, known.keys() - ends.keys()):
                raise InputError(f'ladder: there is no product "{ends[key]}"; did you mean "{known[near]}"?')

    def for_neighbour(self, name: str) -> "Config":
        """The config by which another product's demand is estimated from this one's offers."""
        return Config.model_construct(
            product=name,
            currency=self.currency,
            columns=self.columns.model_copy(update={"cost": None}),
            features=self.features,
            demand=self.demand.model_copy(update={"elasticity": None}),
        )

    def for_market(self, name: str) -> Self:
        """The config for one market, with its overrides merged in and `markets` emptied.

        Args:
            name: The market. Case and spacing do not count.
        """
        own = self.markets.get(self._key(name), {})
        table, of_network = _merged(self.model_dump(exclude={"markets"}), own), self.network_limits(self._currency(own))
        if "limits" not in own:
            kept = (each for each in self.limits if each.scope == "market" or each in of_network.values())
            table["limits"] = [each.model_dump() for each in kept]
        elif isinstance(own["limits"], list | tuple):
            table["limits"] = [*own["limits"], *(each.model_dump() for each in of_network.values())]
        return self.model_validate(table, context=_ONE_PRODUCT)

    def network_limits(self, currency: str) -> dict[str, LimitSettings]:
        """By name, the limits over a network in this currency. An amount holds only in the config's own."""
        return {
            limit.label(f"limits[{number}]"): limit
            for number, limit in enumerate(self.limits, 1)
            if limit.scope == "network" and (currency == self.currency or not limit.is_in_money(self._money_features()))
        }

    def _currency(self, override: Mapping[str, Any]) -> str:
        return str(override.get("currency", self.currency)).strip().upper()

    def _money_features(self) -> set[str]:
        amounts = {header_key(name) for name in (self.columns.fare, self.columns.cost) if name}
        return {name for name in self.features if header_key(name) in amounts}

    @property
    def cost_column(self) -> str | None:
        return self.columns.cost

    @property
    def states_currency(self) -> bool:
        """Whether `currency` was given. If not, the log may say what it is."""
        return "currency" in self.model_fields_set

    def market_currencies(self) -> dict[str, str]:
        """The currency of each market that sets its own, by the `value_key` of its name."""
        named = (market for market, table in self.markets.items() if "currency" in table)
        return {value_key(market): self.for_market(market).currency for market in named}

    def completed(self, currencies: Mapping[str, str], units: Mapping[str, Unit | None]) -> Self:
        """The config with what its log showed: each market's currency, and the units of number features.

        Raises:
            InputError: A setting does not suit them, as an amount that a market would inherit in another currency.
        """
        table = self.model_dump()
        if not self.states_currency and not self.market_currencies() and len(set(currencies.values())) == 1:
            table["currency"] = min(currencies.values())
        for market, currency in currencies.items():
            if currency != table["currency"]:
                table["markets"].setdefault(self._key(market), {}).setdefault("currency", currency)
        for settings in _with_overrides(table):
            for name, feature in settings.get("features", {}).items():
                if units.get(name) and feature.get("type") == "number":
                    feature.setdefault("unit", units[name])
        try:
            return self.model_validate(table)
        except ValidationError as error:
            raise InputError(f"The config does not suit the log: {first_problem(error)}") from error

    def for_reading(self, currency: str) -> Self:
        """Only the settings that read a log, with a `currency` that is assumed where the log does not say."""
        features = {name: each.model_copy(update={"cuts": None}) for name, each in self.features.items()}
        columns = self.columns.model_copy(update={"cost": None})
        config = type(self)(columns=columns, file=self.file, features=features, currency=currency)
        config.model_fields_set.remove("currency")
        return config

    def reviewing(self, columns: Sequence[str]) -> Self:
        """The config with more columns in every market's fairness review.

        Raises:
            InputError: One of them cannot be a column's name.
        """
        table = self.model_dump(exclude_unset=True)
        for settings in (own for own in _with_overrides(table) if own is table or "report" in own):
            settings["report"] = {"fairness": [*settings.get("report", {}).get("fairness", ()), *columns]}
        try:
            return self.model_validate(table)
        except ValidationError as error:
            raise InputError(first_problem(error)) from error

    def _key(self, market: str) -> str:
        """The market's name as `markets` spells it, if it has a table there."""
        return self._names_by_key.get(value_key(market), market)

    @cached_property
    def _names_by_key(self) -> dict[str, str]:
        return {value_key(name): name for name in self.markets}

    def unused_overrides(self, markets: Sequence[str], products: Sequence[str] = ()) -> tuple[str, ...]:
        """A warning for each `[markets.NAME]` or `[products.NAME]` table whose name is not among those given."""
        return tuple(
            f'{kind}s."{name}" names no {kind} in the log, so it has no effect; {suggestion(name, logged)}'
            for kind, tables, logged in (("market", self.markets, markets), ("product", self.products, products))
            for keys in [set(map(value_key, logged))]
            for name in tables
            if value_key(name) not in keys
        )

    def needed_columns(self) -> dict[str, str]:
        """Each column that the log must have, with the key that names it. Derived features have a choice of columns.

        The weight is not among them, because an export has no need of one.
        """
        derived = set(map(header_key, self.derivations()))
        named = (
            dict.fromkeys(self.review_columns(), "report.fairness")
            | dict.fromkeys(self.demand.context, "demand.context")
            | dict.fromkeys(self.features, "features")
            | {name: f"columns.{role}" for role, name in self.columns if name and role != "weight"}
        )
        return {name: key for name, key in named.items() if header_key(name) not in derived}

    def number_columns(self) -> list[str]:
        """The log's columns that are parsed as numbers."""
        columns = self.columns
        roles = (columns.fare, columns.markup, columns.price, columns.propensity, columns.quantity, columns.cost)
        numbers = (name for name, each in self.features.items() if each.type == "number" and not each.is_derived)
        return [*filter(None, roles), *numbers]

    def _offer_date(self) -> str | None:
        return self.columns.date

    @model_validator(mode="after")
    def _check_no_leakage(self) -> Self:
        """Refuse the treatment or the outcome as a covariate, which would be target leakage."""
        covariates = {header_key(name) for name in (*self.features, *self.demand.context)}
        for role, name in self.columns:
            if role in _SET_BY_THE_OFFER and name and header_key(name) in covariates:
                raise ValueError(
                    f'"{name}" (columns.{role}) is not known until the offer is made; '
                    "remove it from [features] and demand.context"
                )
        return self

    @model_validator(mode="after")
    def _check_overrides(self) -> Self:
        if len(self.markets) > MAX_MARKETS:
            raise ValueError(f"markets: there are more than the limit of {MAX_MARKETS:,}; split the log and the config")
        if len({value_key(market) for market in self.markets}) < len(self.markets):
            raise ValueError("markets: one market has two tables (case and spacing do not count); merge them")
        for market, table in self.markets.items():
            self._check_inherited_money(market, table)
            try:
                merged = self.for_market(market)
            except ValidationError as error:
                raise ValueError(f'markets."{market}": {first_problem(error)}') from None
            if any(each.scope == "network" for each in merged.limits[: len(table.get("limits", ()))]):
                raise ValueError(
                    f'markets."{market}": a limit with scope = "network" holds for all markets; move it up'
                )
            if merged.markets or merged.columns.market != self.columns.market or merged.file != self.file:
                raise ValueError(
                    f'markets."{market}": file, markets and columns.market hold for the whole log; move it up'
                )
            if not merged.columns.splits_like(self.columns) or (self.columns.product and "product" in table):
                raise ValueError(
                    f'markets."{market}": the columns of the product and the booking hold for the whole log'
                )
        return self

    @model_validator(mode="after")
    def _check_products(self, info: ValidationInfo) -> Self:
        if info.context is not _ONE_PRODUCT:
            check_products(self)
        return self

    def _check_inherited_money(self, market: str, table: Mapping[str, Any]) -> None:
        """Refuse an amount that a market in another currency would take from the top level."""
        currency = self._currency(table)
        if currency == self.currency:
            return
        settings = self.money_settings(self._money_features())
        if inherited := dict.fromkeys(".".join(keys) for keys in settings if not _sets(table, keys)):
            raise ValueError(
                f'markets."{market}" is in {currency}, but would inherit {", ".join(inherited)} in {self.currency}; '
                f'set each in {currency} under [markets."{market}"]'
            )


def _with_overrides(table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A config's table, and every table that overrides it."""
    yield table
    for key in ("products", "markets"):
        for own in table.get(key, {}).values():
            yield from _with_overrides(own)


def _for_product(table: Mapping[str, Any], product: str) -> dict[str, Any]:
    """A table without its `products`, and with that one's merged in."""
    own = (each for name, each in table.get("products", {}).items() if value_key(name) == value_key(product))
    return _merged({key: value for key, value in table.items() if key != "products"}, next(own, {}))


def _sets(table: object, keys: Sequence[str]) -> bool:
    """Whether nested tables have a value at this path."""
    return not keys or (isinstance(table, dict) and keys[0] in table and _sets(table[keys[0]], keys[1:]))


def _merged(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """A deep merge. Tables merge key by key; any other value is replaced, and so is a feature whose type changes."""
    merged = dict(base)
    for key, new in override.items():
        old = base.get(key)
        alike = isinstance(old, dict) and isinstance(new, dict) and new.get("type") in (None, old.get("type"))
        merged[key] = _merged(base[key], new) if alike else new
    return merged
