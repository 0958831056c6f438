"""Each market's currency, from its config and from what its rows say: a currency column, signs, codes and units."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from coat_store.text.numerals import CURRENCY_CODES, currencies_named
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_missing_marker
from coat_trainer.parsing.currencies import (
    Claim,
    CurrencyError,
    add_claim,
    amount_claims,
    column_claims,
    header_currencies,
    is_currency_header,
    own_currency_columns,
)
from coat_trainer.parsing.validation_report import ValidationReport

# Rows of a batch by which a column under any other header is taken to hold currencies.
_SAMPLE_ROWS = 50
AMOUNT_ROLES = ("fare", "markup", "price", "cost")
"""The keys of `[columns]` that name amounts of money."""
_CURE = "Convert the amounts to one, give each currency a market of its own, or correct currency in the config."
_CURE_FOR_NAMES = (
    "Write each currency as a code such as USD, with one to a market; or rename the column, if it holds no currency."
)


class MarketCurrencies:
    """The claims made about each market's currency as a log is read, by market key. They must all agree.

    `own_configs` fix the currencies of their markets.
    """

    def __init__(self, config: Config, own_configs: Mapping[str, Config], findings: ValidationReport) -> None:
        self._config, self._findings = config, findings
        self._stated = config.market_currencies() | {value_key(name): own.currency for name, own in own_configs.items()}
        self._claims: dict[str, dict[frozenset[str], Claim]] = {}
        self._unread: dict[tuple[str, str], dict[frozenset[str], Claim]] = {}
        """By market and column, the names such as `978` or `Euro`, which must agree too."""

    def observe(self, batch: RowBatch, markets: pl.Series, config: Config) -> None:
        """Record what the rows say, given each one's market key. Raises `CurrencyError` at a contradiction."""
        named = config.columns.currency and batch.find(config.columns.currency)
        stating, subjects = currency_columns(batch, config), defaultdict[str, str](lambda: "The log")
        if config.columns.market:
            firsts = markets.arg_unique()
            subjects.update(zip(markets[firsts], "Market " + batch.text(config.columns.market)[firsts], strict=True))
        for column in stating:
            for market, claim in column_claims(batch, markets, column):
                if claim.is_read:
                    add_claim(self._claims_of(market), claim, subjects[market], _CURE)
                elif column != named:  # The parser refuses each of that one's unknown cells.
                    names = self._unread.setdefault((market, column), {})
                    add_claim(names, claim, subjects[market], _CURE_FOR_NAMES)
            if column != named:
                remark = "is not a currency code such as USD, so it is not read"
                self._findings.warnings.add(batch, column, unknown_currencies(batch.text(column)), remark)
        for column in config.number_columns():
            for market, claim in amount_claims(batch, markets, column):
                add_claim(self._claims_of(market), claim, subjects[market], _CURE)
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
            if len(named := header_currencies(column)) == 1:
                remark = f"is in {min(named)} by its header, unlike its market; check currency in the config"
                self._findings.warnings.add(batch, column, own() != min(named), remark)
        roles = {batch.find(name) for _, name in columns if name}
        for column in _columns_of_codes(batch):
            if column not in roles and column not in stating:
                cells = batch.text(column).str.to_uppercase()
                remark = "looks like another currency than its market's; if the amounts are in it, set columns.currency"
                self._findings.warnings.add(batch, column, cells.is_in(CURRENCY_CODES) & (cells != own()), remark)

    def _claims_of(self, market: str) -> dict[frozenset[str], Claim]:
        """The market's claims, by the currencies that each allows. The config's comes first."""
        if market not in self._claims:
            self._claims[market] = {}
            if self._config.states_currency and not self._config.columns.currency:
                self._stated.setdefault(market, self._config.currency)
            if stated := self._stated.get(market):
                self._claims[market][frozenset({stated})] = Claim(
                    frozenset({stated}), stated, f"the config says {stated}"
                )
        return self._claims[market]


def currency_columns(batch: RowBatch, config: Config) -> list[str]:
    """The batch's columns that state a currency: the config's or those named like one, and those of single amounts."""
    named = config.columns.currency and batch.find(config.columns.currency)
    stating = [named] if named else filter(is_currency_header, batch.headers)
    amounts = [each for role in AMOUNT_ROLES if (name := getattr(config.columns, role)) for each in (role, name)]
    return list(dict.fromkeys([*stating, *own_currency_columns(batch, amounts)]))


def unknown_currencies(cells: pl.Series) -> pl.Series:
    """Return a mask of a currency column's cells that are neither blank nor a currency's code or sign."""
    unknown = [cell for cell in cells.unique() if cell and not currencies_named(cell)]
    return cells.is_in(unknown) & ~is_missing_marker(cells) if unknown else pl.repeat(False, len(cells), eager=True)


def _columns_of_codes(batch: RowBatch) -> Iterator[str]:
    """Yield the text columns whose first cells are all currency codes."""
    for cells in batch.rows.head(_SAMPLE_ROWS):
        if cells.dtype in (pl.String, pl.Categorical, pl.Enum):
            values = {cell.strip().upper() for cell in cells if cell}
            if values and values <= CURRENCY_CODES:
                yield cells.name
