"""Validating what a config says of several products: their overrides, and the ladder between them."""

from typing import TYPE_CHECKING

from pydantic import ValidationError

from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_trainer.core.section import first_problem

if TYPE_CHECKING:
    from coat_trainer.config.config import Config

_OF_THE_PAGE = ("product", "products", "currency", "file", "markets", "ladder")
"""The keys that a product cannot override."""


def check_products(config: "Config") -> None:
    """Raise ValueError, naming the key, if the products' overrides or the ladder contradict the config."""
    tables = [config.products, *(own.get("products", {}) for own in config.markets.values())]
    if not config.columns.product:
        if any(tables):
            raise ValueError("products: name the column that holds each row's product, in columns.product")
        if config.ladder and not config.rungs():
            raise ValueError(f'ladder: it does not name "{config.product}"; set product, or columns.product')
        return
    for overrides in tables:
        if len(set(map(value_key, overrides))) < len(overrides):
            raise ValueError("products: one product has two tables (case and spacing do not count); merge them")
        for name, table in overrides.items():
            if shared := [key for key in _OF_THE_PAGE if key in table]:
                raise ValueError(f'products."{name}": {shared[0]} holds for all products; move it up')
    _check_each_product(config)


def _check_each_product(config: "Config") -> None:
    for name in config.named_products().values():
        try:
            own = config.for_product(name)
        except ValidationError as error:
            raise ValueError(f'products."{name}": {first_problem(error)}') from None
        if not own.columns.splits_like(config.columns):
            raise ValueError(f'products."{name}": the columns of the market, product and booking are the whole log\'s')
    for market in (CATCH_ALL_MARKET, *config.markets):
        _check_defaults(config, market)


def _check_defaults(config: "Config", market: str) -> None:
    """Refuse default markups that break the ladder, as one `prices.default` for all products does."""
    for number, rung in enumerate(config.for_market(market).ladder, 1):
        low, high = (config.for_product(end).for_market(market).prices.default for end in (rung.lower, rung.upper))
        if low is not None and high is not None and not rung.allows(low, high):
            raise ValueError(
                f"ladder[{number}] requires {rung.in_words()}, but their prices.default are {high} and {low}; "
                "give each its own under [products]"
            )
