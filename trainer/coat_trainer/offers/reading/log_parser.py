"""Parsing a whole log, with each product's and market's own config applied to its rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.features import MAX_NAME
from coat_store.policy.kept_columns import PRODUCT
from coat_store.policy.policy import MAX_MARKETS, MAX_PRODUCTS
from coat_store.text.values import value_key
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.files.batch import RowBatch
from coat_trainer.offers.reading.batch_parser import BatchParser
from coat_trainer.offers.reading.market_currencies import MarketCurrencies, currency_columns
from coat_trainer.offers.spellings import canonical_spelling
from coat_trainer.parsing.cells import is_unfilled, read_booleans, value_keys
from coat_trainer.parsing.notation import AmbiguityError, Notation, is_export
from coat_trainer.parsing.numbers import read_numbers
from coat_trainer.parsing.units import InferredUnits
from coat_trainer.parsing.validation_report import ValidationReport

MAX_LABELS = 100_000
"""In one column of the whole log. It leaves room for every market to have values of its own."""

_GROUP_THEM = "Group its values, or remove it from {} in the config"


class LogParser:
    """Parser of a whole log, which applies each product's and market's config to its rows.

    `own_configs` replace `config` for the markets that they name.
    """

    def __init__(self, config: Config, own_configs: Mapping[str, Config], notation: Notation) -> None:
        self._config, self._own_configs, self._notation = config, own_configs, notation
        self.findings = ValidationReport()
        self.other_products: set[str] = set()
        """Those of an export's rows that were left out, because the config is for another."""
        self._currencies, self._units = MarketCurrencies(config, own_configs, self.findings), InferredUnits()
        self._labels: dict[str, pl.Series] = {}  # By column, the hashes of its distinct cells so far.
        self._spellings: defaultdict[str, Counter[str]] = defaultdict(Counter)  # Of each product.
        self._overrides: dict[str, dict[str, Config]] = {}  # By product and market.

    def parts(self, batch: RowBatch) -> Iterator[tuple[tuple[str, str], pl.DataFrame]]:
        """Yield the keys of each product and market, with its valid parsed rows. Problems go to `findings`.

        The product's key is "" unless the config has a column of products.
        """
        self.findings.reader_notes += batch.notes
        batch = batch.filter(~reduce(and_, (cells.is_null() for cells in batch.rows)))
        if column := self._config.columns.market:
            batch.require({column: "columns.market"})
        for product, own in self._by_product(batch):
            yield from (((product, market), rows) for market, rows in self._by_market(own, product))

    def product_name(self, key: str) -> str:
        """A product as the config spells it, or else as most rows do."""
        return key and (self._config.named_products().get(key) or canonical_spelling(self._spellings[key]))

    def _by_product(self, batch: RowBatch) -> Iterator[tuple[str, RowBatch]]:
        if not (column := self._config.columns.product):
            yield "", batch
            return
        batch.require({column: "columns.product"})
        names = batch.text(column)
        names = names.set((names.str.len_chars() > MAX_NAME) | names.str.contains("\0"), "")  # The parser rejects it.
        for name, rows in names.filter(names != "").value_counts().iter_rows():
            self._spellings[value_key(name)][name] += rows
            if len(self._spellings) > MAX_PRODUCTS:
                raise InputError(
                    f'{batch.file}: column "{column}" has more products than the limit of {MAX_PRODUCTS}. Check that '
                    "columns.product names the right column, or split the log into the products that share a page."
                )
        keys = value_keys(names)
        yield from ((key, batch.filter(keys == key)) for key in keys.unique().sort())

    def _by_market(self, batch: RowBatch, product: str) -> Iterator[tuple[str, pl.DataFrame]]:
        column, shared = self._config.columns.market, self._config.for_product(product)
        keys = value_keys(batch.text(column) if column else pl.repeat(ONLY_MARKET, len(batch), eager=True))
        check_market_count(batch, keys.n_unique())
        if product not in self._overrides:
            named = {market: shared.for_market(market) for market in shared.markets}
            named |= {market: own.for_product(product) for market, own in self._own_configs.items()}
            self._overrides[product] = {value_key(market): own for market, own in named.items() if own != shared}
        overrides = self._overrides[product]
        # The markets that share the config are parsed together; one with overrides may read its cells differently.
        masks = (~keys.is_in(list(overrides)), shared), *((keys == key, own) for key, own in overrides.items())
        for mask, config in masks:
            if mask.any() and (mask := self._offered(batch, mask, config)).any():
                for rows in self._parse(batch.filter(mask), keys.filter(mask), config):
                    parts = rows.with_columns(key=value_keys(rows["market"])).partition_by("key")
                    yield from ((part["key"][0], part.drop("key")) for part in parts if len(part))

    def _offered(self, batch: RowBatch, mask: pl.Series, config: Config) -> pl.Series:
        """The mask without the rows of a product that was not shown, or an export's rows of other products."""
        columns = config.columns
        if (
            columns.product
            and batch.find(amount := columns.markup or columns.price or "")
            and batch.find(columns.accepted)
        ):
            sold = read_booleans(batch.text(columns.accepted)).fill_null(False)
            unshown = mask & is_unfilled(batch.text(amount)) & ~sold
            self.findings.warnings.add(batch, amount, unshown, "is no price, so its product counts as not shown")
            return mask & ~unshown
        if is_export(batch) and batch.find(PRODUCT):
            products = batch.text(PRODUCT)
            is_other = mask & (products != "") & (value_keys(products) != value_key(config.product))
            self.other_products.update(products.filter(is_other).unique())
            return mask & ~is_other
        return mask

    def completed_config(self, markets: Sequence[str]) -> tuple[Config, list[str]]:
        """The config with what the whole log showed, and every message for the user."""
        currencies = {market: self._currencies.settled(value_key(market)) for market in markets}
        notes = [*self.findings.notes(), *self._notation.notes, *self._currencies.notes(markets)]
        return self._config.completed(currencies, self._units.by_column), notes

    def _parse(self, batch: RowBatch, markets: pl.Series, config: Config) -> Iterator[pl.DataFrame]:
        """Parse the rows of markets that share a config. Yields a frame of valid offers for each currency."""
        needed = config.needed_columns()
        if is_export(batch):  # The policy that made the quotes may have had no column for these.
            optional = {"columns.currency", "columns.quantity", "columns.refunded", "report.fairness"}
            optional |= {"columns.booking"}
            needed = {name: key for name, key in needed.items() if key not in optional}
        batch.require(needed)
        self._check_cardinalities(batch, config)
        self._currencies.observe(batch, markets, config)
        by_currency: dict[str | None, list[str]] = {}
        for market in markets.unique().sort():
            by_currency.setdefault(self._currencies.known(market), []).append(market)
        for currency, alike in by_currency.items():
            part = batch if len(by_currency) == 1 else batch.filter(markets.is_in(alike))
            try:
                yield BatchParser(part, self._notation, self._units, self.findings, currency).offers(config)
            except AmbiguityError:
                # A currency in doubt is the first thing to ask for, since it may settle the separator too.
                for market in alike:
                    self._currencies.settled(market)
                raise

    def _check_cardinalities(self, batch: RowBatch, config: Config) -> None:
        """Raise `InputError` once a column of categories, answers or currencies has too many distinct cells."""
        labels = [name for name, feature in config.features.items() if feature.type != "number"]
        answers = filter(None, (config.columns.accepted, config.columns.refunded))
        cures = {
            **dict.fromkeys(config.demand.context, _GROUP_THEM.format("demand.context")),
            **dict.fromkeys(labels, _GROUP_THEM.format("[features]")),
            **dict.fromkeys(answers, "Check that [columns] names a column of yes and no"),
            **dict.fromkeys(currency_columns(batch, config), "Rename it, if it holds no currency codes"),
        }
        for name, cure in cures.items():
            if batch.find(name) is None:
                continue
            cells = _words(batch, name) if name in config.demand.context else batch.cells(name)
            hashes = cells.unique().hash()  # The files of a folder may store one column in different types.
            self._labels[name] = pl.concat([self._labels.get(name, hashes.clear()), hashes]).unique()
            if len(self._labels[name]) > MAX_LABELS:
                raise InputError(
                    f'{batch.file}, up to {batch.unit} {batch.lines[-1]:,}: column "{name}" has more different values '
                    f"than the limit of {MAX_LABELS:,}. {cure}."
                )


def check_market_count(batch: RowBatch, markets: int) -> None:
    if markets > MAX_MARKETS:
        raise InputError(
            f"{batch.file} has more than {MAX_MARKETS:,} markets. "
            "Check that columns.market names the right column, or split the log."
        )


def _words(batch: RowBatch, column: str) -> pl.Series:
    """The distinct cells that are no number in either notation. A column of numbers may have any count of them."""
    if batch.cells(column).dtype.is_numeric():
        return batch.cells(column).clear()
    cells = batch.text(column)
    cells = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).unique()
    return cells.filter(read_numbers(cells, ".").is_null() & read_numbers(cells, ",").is_null())
