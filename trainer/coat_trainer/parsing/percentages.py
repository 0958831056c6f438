"""Telling a percentage from an amount of money. As a number, 25% is 0.25, which would pass for 25 cents."""

import re

import polars as pl

from coat_trainer.files.batch import RowBatch

NOT_AN_AMOUNT = "is not an amount but a percentage; write the sum of money"

_SIGN = "[%\uff05\ufe6a\u066a]"
# The sign after a number, as in "price with 20% tax", gives no unit.
_UNIT = re.compile(rf"(?<![0-9])(?<![0-9] ){_SIGN}|(?<![a-z])(?:pct|perc|percent|percentage|prozent)(?![a-z])")
_WORD_START = re.compile("(?<=[a-z])(?=[A-Z])")
_MONEY = {"revenue", "revenues", "rev", "fare", "price", "markup", "cost", "yield", "income", "amount", "umsatz"}
_RATIOS = {"share", "rate", "ratio", "index", "growth", "change", "uplift", "lift", "margin", "vs", "yoy"}


def percentages(batch: RowBatch, column: str) -> pl.Series:
    """Return a mask of the cells that are percentages, by their own sign, their column's unit or its header."""
    header = batch.find(column) or column
    if _says_percent(header) or _says_percent(batch.units.get(header, "")):
        return batch.text(column) != ""
    if batch.cells(column).dtype.is_numeric():
        return pl.repeat(False, len(batch), eager=True)
    return batch.text(column).str.contains(_SIGN)


def names_money(header: str) -> bool:
    """Whether a header is that of amounts, as `revenue_per_booking` is, and `revenue_share` and `revenue %` are not."""
    words = set(re.findall("[a-z]+", _spaced(header)))
    return bool(words & _MONEY) and not words & _RATIOS and not _says_percent(header)


def _says_percent(label: str) -> bool:
    return _UNIT.search(_spaced(label)) is not None


def _spaced(label: str) -> str:
    return _WORD_START.sub(" ", label).casefold()
