"""Parsing formatted numbers: `1.234,50 €`, `$1,234.50`, `(12)`, `7%`.

Babel supplies the currency codes. Its parser is not used, since it needs a known locale and takes one value at a time.
"""

from functools import cache
from typing import Literal

import polars as pl

from coat_store.text.numerals import CURRENCY_CODES

DecimalMark = Literal[".", ","]

_GROUP_SEPARATORS = r"\s'\u2019"
_CURRENCY_WORDS = r"kr\.?|Fr\.|zł|Kč|Ft|lei|Rs\.?|Rp\.?|RM|円|元"


def plain_numbers(cells: pl.Series) -> pl.Series:
    """Cast cells to floats, with null for anything but a finite number in plain or scientific notation."""
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def read_numbers(cells: pl.Series, decimal: DecimalMark) -> pl.Series:
    """Parse text cells with the given decimal separator, with null for anything but a finite number."""
    numbers = plain_numbers(cells)
    if decimal == ",":
        numbers = numbers.set(cells.str.contains(".", literal=True), None)
    if not numbers.has_nulls():
        return numbers
    formatted = cells.filter(numbers.is_null()).unique()
    parsed = plain_numbers(formatted.to_frame("cell").select(_to_plain_notation(pl.col("cell"), decimal)).to_series())
    return numbers.fill_null(cells.replace_strict(formatted, parsed, default=None, return_dtype=pl.Float64))


def _to_plain_notation(cell: pl.Expr, decimal: str) -> pl.Expr:
    """Rewrite a formatted number in plain notation, or as null if it is malformed.

    Removes the currency and the thousands separators, and converts percentages and accounting negatives: `(12)`, `12-`.
    """
    stripped = (
        cell.str.normalize("NFKC")
        .str.replace("[\u2212\u2013]", "-")
        .str.replace(_currency_pattern(), "${1}${2}")
        .str.strip_chars()
        .str.replace(r"^\(\s*(.*?)\s*\)$", "-${1}")
        .str.replace(r"^([0-9].*[0-9]|[0-9])\s*-$", "-${1}")
        .str.replace(r"^([+-])\s+", "${1}")
        .str.replace(r"\s*%$", "e-2")
    )
    group = f"[{_GROUP_SEPARATORS}{',' if decimal == '.' else '.'}]"
    # Groups are of three digits, or of two before the last as in India. That is what tells 1,5 from 1,500.
    integer_part = f"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+{group}[0-9]{{3}}"
    is_valid = stripped.str.contains(f"^[+-]?(?:{integer_part})(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    return pl.when(is_valid).then(stripped.str.replace_all(group, "").str.replace(",", ".", literal=True))


@cache
def _currency_pattern() -> str:
    """Return a regular expression for a currency symbol or code at either end of a number, never between digits."""
    name = rf"(?:[A-Z]{{0,3}}\p{{Sc}}|{'|'.join(sorted(CURRENCY_CODES))}|{_CURRENCY_WORDS})"
    return rf"^([(+-]?)\s*{name}|{name}\s*([)-]?)$"
