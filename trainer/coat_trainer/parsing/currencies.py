"""What a table says of the currency of its amounts: in a currency column, a sign or code, a unit or a header."""

import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass

import polars as pl

from coat_store.errors import InputError
from coat_store.text.numerals import CURRENCY_CODES, currencies_named
from coat_store.text.values import header_key, is_blank, value_key
from coat_trainer.files.batch import RowBatch

_CURRENCY_HEADER = re.compile(
    r"(fare|markup|price|offer|amount|iso)?"
    r"(currency|curr?|ccy|w(ä|ae)hrung|devise|moneda|moeda|divisa|valuta|waluta|通貨|币种)(code|cd|iso)?"
)
_HEADER_PART = re.compile(r"\b[A-Z]{1,2}\$|[^\w\s]|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_CODES_THAT_ARE_NO_WORDS = CURRENCY_CODES - {"ALL", "STD", "TOP"}
_SIGN = r"[^0-9\s.,'\u2019()+%\-\u2212\u2013]+"


class CurrencyError(InputError):
    """A market's amounts are not all in its one currency, or the table does not say which that is."""


@dataclass(frozen=True)
class Claim:
    """A statement of a market's currency."""

    currencies: frozenset[str]
    """Those that it may mean: several for a shared sign such as `kr`. A name such as `Euro` stands for itself."""
    mark: str
    words: str
    """Who says what, for a message."""

    @property
    def name(self) -> str:
        """The currency's code, or else the mark as it was written."""
        return min(self.currencies) if len(self.currencies) == 1 and self.is_read else self.mark

    @property
    def is_read(self) -> bool:
        return self.currencies <= CURRENCY_CODES


def add_claim(claims: dict[frozenset[str], Claim], claim: Claim, subject: str, cure: str) -> None:
    """Add to a market's claims, which are keyed by their currencies. Raises `CurrencyError` at a contradiction."""
    if other := next((each for each in claims.values() if each.currencies.isdisjoint(claim.currencies)), None):
        raise CurrencyError(f"{subject} has two currencies: {claim.words}, but {other.words}. {cure}")
    claims.setdefault(claim.currencies, claim)


def column_claims(batch: RowBatch, markets: pl.Series, column: str) -> Iterator[tuple[str, Claim]]:
    """Yield each market with what a column of currencies says of it."""
    for market, cell, _, words in _first_cells(batch, markets, column, batch.text(column)):
        if not is_blank(cell):
            yield market, Claim(currencies_named(cell) or frozenset({value_key(cell)}), cell, words)


def amount_claims(batch: RowBatch, markets: pl.Series, column: str) -> Iterator[tuple[str, Claim]]:
    """Yield each market with what a column of numbers says of it, by its unit and by the marks in its cells."""
    unit = batch.units.get(batch.find(column) or column, "")
    for mark in filter(currencies_named, re.split(r"[\s/()\[\]]+", unit)):
        claim = Claim(currencies_named(mark), mark, f'{batch.file} gives column "{column}" the unit "{unit}"')
        yield from ((market, claim) for market in markets.unique(maintain_order=True))
    if (marks := _marks(batch, column)) is not None:
        for market, cell, mark, words in _first_cells(batch, markets, column, marks):
            # With its digits made alike, a cell is looked up once however many amounts there are.
            if currencies := currencies_named(re.sub(r"\d+", "1", cell)):
                yield market, Claim(currencies, mark, words)


def header_currencies(header: str, codes: Set[str] = _CODES_THAT_ARE_NO_WORDS) -> frozenset[str]:
    """The currencies that a header such as `fare_eur` or `Markup (€)` may name, by a sign or by one of `codes`."""
    marks = (part for part in _HEADER_PART.findall(header) if part.upper() in codes or not part.isalpha())
    return frozenset().union(*map(currencies_named, marks))


def is_currency_header(name: str) -> bool:
    """Whether a header plainly names the currency of the offers, as `currency` does and `card_currency` does not."""
    return _CURRENCY_HEADER.fullmatch(header_key(name)) is not None


def own_currency_columns(batch: RowBatch, amounts: Iterable[str]) -> list[str]:
    """The columns that give the currency of one of these amounts, as `markup_currency` and `bid_price_ccy` do."""
    prefixes = list(map(header_key, amounts))
    keys = {column: header_key(column) for column in batch.headers}
    return [
        column
        for column, key in keys.items()
        if any(key.startswith(prefix) and is_currency_header(key.removeprefix(prefix)) for prefix in prefixes)
    ]


def _first_cells(batch: RowBatch, markets: pl.Series, column: str, marks: pl.Series) -> Iterator[tuple[str, ...]]:
    """For the first cell with each mark in each market, yield the market, the cell, the mark and where it says so."""
    rows = pl.DataFrame({"market": markets, "cell": batch.text(column), "mark": marks}).with_row_index()
    firsts = rows.filter(pl.col("mark") != "").unique(["market", "mark"], keep="first", maintain_order=True)
    for row, market, cell, mark in firsts.iter_rows():
        yield market, cell, mark, f'{batch.place(row, column)} says "{cell}"'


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
