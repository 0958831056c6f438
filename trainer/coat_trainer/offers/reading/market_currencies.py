"""Each market's currency, from its config and from what its rows say: a currency column, signs, codes and units."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from coat_store.errors import InputError
from coat_store.text.numerals import CURRENCY_CODES, currencies_named
from coat_store.text.values import header_key, value_key
from coat_trainer.config.config import Config
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_missing_marker
from coat_trainer.parsing.validation_report import ValidationReport

_CURRENCY_HEADER = re.compile(
    r"(fare|markup|price|offer|amount|iso)?"
    r"(currency|curr?|ccy|w(ä|ae)hrung|devise|moneda|moeda|divisa|valuta|waluta|通貨|币种)(code|cd|iso)?"
)
_CODE_IN_HEADER = re.compile(r"[\s_(\[-](?!ALL|STD|TOP)([A-Z]{3})[)\]]?$")
# Rows of a batch by which a column under any other header is taken to hold currencies.
_SAMPLE_ROWS = 50
AMOUNT_ROLES = ("fare", "markup", "price", "cost")
"""The keys of `[columns]` that name amounts of money."""
_SIGN = r"[^0-9\s.,'\u2019()+%\-]+"


class CurrencyError(InputError):
    """A market's amounts are not all in its one currency, or the log does not say which that is."""


@dataclass(frozen=True)
class _Claim:
    """A statement of a market's currency, by the config or by a cell."""

    currencies: frozenset[str]
    """Several for a shared sign such as `kr`."""
    words: str
    """Who says what, for a message."""


def is_currency_header(name: str) -> bool:
    """Whether a header plainly names the currency of the offers, as `currency` does and `card_currency` does not."""
    return _CURRENCY_HEADER.fullmatch(header_key(name)) is not None


class MarketCurrencies:
    """The claims made about each market's currency as a log is read, by market key. They must all agree.

    `own_configs` fix the currencies of their markets.
    """

    def __init__(self, config: Config, own_configs: Mapping[str, Config], findings: ValidationReport) -> None:
        self._config, self._findings = config, findings
        self._stated = config.market_currencies() | {value_key(name): own.currency for name, own in own_configs.items()}
        self._claims: dict[str, dict[frozenset[str], _Claim]] = {}
        self._first_unknown: dict[tuple[str, str], str] = {}

    def observe(self, batch: RowBatch, markets: pl.Series, config: Config) -> None:
        """Record what the rows say, given each one's market key. Raises `CurrencyError` at a contradiction."""
        named = config.columns.currency and batch.find(config.columns.currency)
        stating = currency_columns(batch, config)
        for column in stating:
            self._observe_cells(batch, markets, column, batch.text(column), config)
            if column != named:  # The parser refuses each of that one's unknown cells.
                self._observe_unknown(batch, markets, column)
        for column in config.number_columns():
            if unit := batch.units.get(batch.find(column) or column):
                self._observe_unit(batch, markets, column, unit, config)
            if (marks := _marks(batch, column)) is not None:
                self._observe_cells(batch, markets, column, marks, config)
        self._warn_of_hints(batch, markets, config, stating)

    def known(self, market: str) -> str | None:
        """The market's currency by the claims so far, or None if there is none or they leave a choice."""
        claims = self._claims_of(market)
        if not claims:
            return None
        if all(self._config.currency in currencies for currencies in claims):
            return self._config.currency
        # Beside CA$, a bare $ is likelier to be another dollar than the same one, unless something else says so.
        if market not in self._stated and not self._config.columns.currency and any(len(each) > 1 for each in claims):
            return None
        possible = frozenset.intersection(*claims)
        return min(possible) if len(possible) == 1 else None

    def settled(self, market: str) -> str:
        """The market's currency, if the log says no more of it. Raises `CurrencyError` if the claims leave a choice."""
        if (currency := self.known(market)) or not (claims := self._claims_of(market)):
            return currency or self._config.currency
        shared = max(claims.values(), key=lambda claim: len(claim.currencies))
        others = "".join(f" But {claim.words}." for claim in claims.values() if claim is not shared)
        raise CurrencyError(
            f"{shared.words}, which several currencies share.{others} Set currency in the config, for the whole log or "
            "under [markets]."
        )

    def notes(self, markets: Sequence[str]) -> Iterator[str]:
        """Yield messages on the currencies that only the log gave, and on the markets of which it then says nothing."""
        unstated = {name: self.known(key) for name in markets if (key := value_key(name)) not in self._stated}
        if read := sorted({currency for currency in unstated.values() if currency} - {self._config.currency}):
            yield f"Took the currency from the log: {', '.join(read)}."
        silent = [name for name, currency in unstated.items() if currency is None]
        if silent and (read or self._config.columns.currency):
            more = f" and {len(silent) - 1:,} more" if len(silent) > 1 else ""
            yield (
                f"The log gives no currency for {silent[0]}{more}, so {self._config.currency} is assumed. "
                "Set currency under [markets]."
            )

    def _warn_of_hints(self, batch: RowBatch, markets: pl.Series, config: Config, stating: Sequence[str]) -> None:
        """Warn where a header such as `fare_eur`, or a column of codes not among `stating`, belies a market's currency.

        Neither is certain enough to refuse: `MAD` is also an airport.
        """

        def own() -> pl.Series:
            return markets.replace_strict({key: self.known(key) or config.currency for key in markets.unique()})

        columns = config.columns
        for column in filter(None, (getattr(columns, role) for role in AMOUNT_ROLES)):
            if (found := _CODE_IN_HEADER.search(column.upper())) and found[1] in CURRENCY_CODES:
                remark = f"is in {found[1]} by its header, unlike its market; check currency in the config"
                self._findings.warnings.add(batch, column, own() != found[1], remark)
        roles = {batch.find(name) for _, name in columns if name}
        for column in _columns_of_codes(batch):
            if column not in roles and column not in stating:
                cells = batch.text(column).str.to_uppercase()
                remark = "looks like another currency than its market's; if the amounts are in it, set columns.currency"
                self._findings.warnings.add(batch, column, cells.is_in(CURRENCY_CODES) & (cells != own()), remark)

    def _claims_of(self, market: str) -> dict[frozenset[str], _Claim]:
        """The market's claims, by the currencies that each allows. The config's comes first."""
        if market not in self._claims:
            self._claims[market] = {}
            if self._config.states_currency and not self._config.columns.currency:
                self._stated.setdefault(market, self._config.currency)
            if stated := self._stated.get(market):
                self._claims[market][frozenset({stated})] = _Claim(frozenset({stated}), f"the config says {stated}")
        return self._claims[market]

    def _observe_cells(self, batch: RowBatch, markets: pl.Series, column: str, marks: pl.Series, own: Config) -> None:
        """Record a claim for the first cell with each mark in each market."""
        firsts = pl.DataFrame({"market": markets, "mark": marks}).with_row_index().filter(pl.col("mark") != "")
        firsts = firsts.unique(["market", "mark"], keep="first", maintain_order=True)
        cells = batch.text(column)
        for row, market, _ in firsts.iter_rows():
            # With its digits made alike, a cell is looked up once however many amounts there are.
            if currencies := currencies_named(re.sub(r"\d+", "1", cells[row])):
                words = f'{batch.file}, {batch.unit} {batch.lines[row]}, column "{column}" says "{cells[row]}"'
                self._add(batch, markets, market, _Claim(currencies, words), own)

    def _observe_unknown(self, batch: RowBatch, markets: pl.Series, column: str) -> None:
        """Warn of cells such as `978` or `Euro`, which are not read. Two different ones in a market are refused."""
        cells = batch.text(column)
        if not (unknown := unknown_currencies(cells)).any():
            return
        self._findings.warnings.add(batch, column, unknown, "is not a currency code such as USD, so it is not read")
        firsts = pl.DataFrame({"market": markets, "cell": cells, "line": batch.lines}).filter(unknown)
        for market, cell, line in firsts.unique(["market", "cell"], keep="first", maintain_order=True).iter_rows():
            if value_key(first := self._first_unknown.setdefault((market, column), cell)) != value_key(cell):
                raise CurrencyError(
                    f'{batch.file}, {batch.unit} {line}, column "{column}" says "{cell}", and an earlier row of its '
                    f'market says "{first}". Write each currency as a code such as USD, with one to a market; or '
                    "rename the column, if it holds no currency."
                )

    def _observe_unit(self, batch: RowBatch, markets: pl.Series, column: str, unit: str, own: Config) -> None:
        for currencies in filter(None, map(currencies_named, re.split(r"[\s/()\[\]]+", unit))):
            claim = _Claim(currencies, f'{batch.file} gives column "{column}" the unit "{unit}"')
            for market in markets.unique(maintain_order=True):
                self._add(batch, markets, market, claim, own)

    def _add(self, batch: RowBatch, markets: pl.Series, market: str, claim: _Claim, own: Config) -> None:
        claims = self._claims_of(market)
        if other := next((each for each in claims.values() if each.currencies.isdisjoint(claim.currencies)), None):
            name = batch.text(own.columns.market).filter(markets == market)[0] if own.columns.market else None
            subject = f"Market {name}" if name else "The log"
            raise CurrencyError(
                f"{subject} has two currencies: {claim.words}, but {other.words}. Convert the amounts to one, give "
                "each currency a market of its own, or correct currency in the config."
            )
        claims.setdefault(claim.currencies, claim)


def currency_columns(batch: RowBatch, config: Config) -> list[str]:
    """The batch's columns that state a currency: the config's or those named like one, and those of single amounts."""
    named = config.columns.currency and batch.find(config.columns.currency)
    stating = [named] if named else filter(is_currency_header, batch.headers)
    return list(dict.fromkeys([*stating, *_amounts_own_columns(batch, config)]))


def unknown_currencies(cells: pl.Series) -> pl.Series:
    """Return a mask of a currency column's cells that are neither blank nor a currency's code or sign."""
    unknown = [cell for cell in cells.unique() if cell and not currencies_named(cell)]
    return cells.is_in(unknown) & ~is_missing_marker(cells) if unknown else pl.repeat(False, len(cells), eager=True)


def _amounts_own_columns(batch: RowBatch, config: Config) -> list[str]:
    """The columns that give one amount's currency, as `markup_currency` and `bid_price_ccy` do."""
    amounts = {role: getattr(config.columns, role) for role in AMOUNT_ROLES}
    prefixes = [header_key(each) for role, name in amounts.items() if name for each in (role, name)]
    keys = {column: header_key(column) for column in batch.headers}
    return [
        column
        for column, key in keys.items()
        if any(key.startswith(prefix) and is_currency_header(key.removeprefix(prefix)) for prefix in prefixes)
    ]


def _marks(batch: RowBatch, column: str) -> pl.Series | None:
    """The sign or code in each cell of a number column, or None if no cell has one."""
    cells = batch.cells(column)
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    cells = cells.cast(pl.String)
    if cells.cast(pl.Float64, strict=False).null_count() == cells.null_count():
        return None
    distinct = cells.drop_nulls().unique()
    marks = distinct.str.normalize("NFKC").str.extract(f"({_SIGN})")
    return cells.replace_strict(distinct, marks, default=None) if marks.count() else None


def _columns_of_codes(batch: RowBatch) -> Iterator[str]:
    """Yield the text columns whose first cells are all currency codes."""
    for cells in batch.rows.head(_SAMPLE_ROWS):
        if cells.dtype in (pl.String, pl.Categorical, pl.Enum):
            values = {cell.strip().upper() for cell in cells if cell}
            if values and values <= CURRENCY_CODES:
                yield cells.name
