"""Parsing columns of formatted numbers: `1.234,50 €`, `$1,234.50`, `(12)`, `7%`.

Babel's parser is not used, since it needs a known locale and takes one value at a time.
"""

from typing import Literal

import polars as pl

from coat_store.text.numerals import FORM, GROUP_SEPARATOR, REWRITES

DecimalMark = Literal[".", ","]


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
    """Rewrite a formatted number in plain notation, or as null if it is malformed."""
    cell = cell.str.normalize("NFKC").str.strip_chars()
    for pattern, replacement in REWRITES:
        cell = cell.str.replace(pattern, replacement.replace("\\", "$"))
    plain = cell.str.replace_all(GROUP_SEPARATOR[decimal], "").str.replace(",", ".", literal=True)
    return pl.when(cell.str.contains(FORM[decimal])).then(plain)
