"""The currency of each market in a panel, from signs and codes in the outcome, its unit and any currency column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from coat_store.errors import InputError
from coat_store.text.money import currency_decimals
from coat_store.text.numerals import currencies_named
from coat_store.text.values import header_key, is_blank, value_key
from coat_trainer.files.batch import RowBatch
from coat_trainer.offers.reading.market_currencies import is_currency_header

_NOT_MONEY = re.compile(
    r"(conversion|conv|take|takeup|acceptance|attach|attachment|upsell|upgrade)(rate|pct|%)|conversion|conv|loadfactor"
    r"|bookings|passengers|pax|offers|upgrades|volume|count|share"
)
_WORD = re.compile(r"[^\s_/()\[\]]+")
_WORDS_LIKE_CODES = {"all", "top"}
_AMOUNT = re.compile(r"[-+()\u2212\u2013]|\d[\d\s.,'\u2019]*")


@dataclass(frozen=True)
class StatedCurrency:
    """What a cell says of its market's currency."""

    codes: frozenset[str]
    """Those that it may mean: several for a shared sign such as `kr`."""
    mark: str
    place: str

    @property
    def name(self) -> str:
        """The currency's code, or the sign if several share it."""
        return min(self.codes) if len(self.codes) == 1 else self.mark

    @property
    def finest(self) -> str:
        """The code with the most decimals, so that a separator which it rules out is ruled out for all."""
        return max(sorted(self.codes), key=currency_decimals)


def stated_currencies(batches: Sequence[RowBatch], unit: str, outcome: str) -> dict[str, StatedCurrency]:
    """Return the most exact statement of each market's currency, by market key.

    Raises:
        InputError: A market's outcome is in two currencies.
    """
    stated: dict[str, StatedCurrency] = {}
    for batch in batches:
        for market, claim in _claims(batch, unit, outcome):
            known = stated.setdefault(value_key(market), claim)
            if known.codes.isdisjoint(claim.codes):
                raise InputError(
                    f"Market {market} has two currencies: {claim.name} in {claim.place}, and {known.name} in "
                    f"{known.place}. Convert the amounts to one."
                )
            if len(claim.codes) < len(known.codes):
                stated[value_key(market)] = claim
    return stated


def _claims(batch: RowBatch, unit: str, outcome: str) -> Iterator[tuple[str, StatedCurrency]]:
    """Yield each market with the first cell that gives it each sign or code."""
    markets, header = batch.text(unit), batch.find(outcome) or outcome
    signs = [_AMOUNT.sub("", cell).strip() for cell in batch.text(outcome)]
    sources = [(header, signs)]
    sources += [(header, [word] * len(batch)) for word in _WORD.findall(batch.units.get(header, ""))]
    sources += [(column, batch.text(column).to_list()) for column in _currency_columns(batch, header)]
    for column, marks in sources:
        seen = set()
        for line, market, mark in zip(batch.lines, markets, marks, strict=True):
            if market and mark and (market, mark) not in seen:
                seen.add((market, mark))
                # In a currency column, a name such as "Euro" still tells markets apart.
                named = frozenset(() if column == header or is_blank(mark) else (mark.upper(),))
                if codes := currencies_named(mark) or named:
                    yield market, StatedCurrency(codes, mark, f'{batch.file}, {batch.unit} {line}, column "{column}"')


def _currency_columns(batch: RowBatch, outcome: str) -> list[str]:
    """Return the columns that give the outcome's currency: none if it is no money, or is named like `revenue_usd`."""
    key, words = header_key(outcome), set(_WORD.findall(outcome.casefold())[1:]) - _WORDS_LIKE_CODES
    if _NOT_MONEY.fullmatch(key) or any(len(currencies_named(word.upper())) == 1 for word in words):
        return []
    return [name for name in batch.headers if is_currency_header(header_key(name).removeprefix(key))]
