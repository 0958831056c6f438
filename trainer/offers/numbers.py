"""Numbers as people write them: `1.234,50 €`, `$1,234.50`, `(12)`, `7%`."""

from functools import cache
from typing import Literal

import polars as pl
from babel.numbers import list_currencies

BLANK_MARKS = ("na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}")
"""What exports put where a number or a date is missing."""

_GAPS = r"\s'\u2019"
_CURRENCY_WORDS = r"kr\.?|Fr\.|zł|Kč|Ft|lei|Rs\.?|円|元"


def plain_numbers(cells: pl.Series) -> pl.Series:
    """Null for whatever is not a finite number as a program would write it."""
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def is_blank_mark(cells: pl.Series) -> pl.Series:
    return cells.str.to_lowercase().is_in(BLANK_MARKS)


def is_code(cells: pl.Series) -> pl.Series:
    """Digits that a number would not start with, as in 007."""
    return cells.str.contains("^0[0-9]+$")


def read_numbers(cells: pl.Series, decimal: Literal[".", ","]) -> pl.Series:
    """Null for whatever is not a finite number under this decimal mark."""
    numbers = plain_numbers(cells)
    if decimal == ",":
        numbers = numbers.set(cells.str.contains(".", literal=True), None)
    if not numbers.has_nulls():
        return numbers
    written = cells.filter(numbers.is_null()).unique()
    meant = plain_numbers(written.to_frame("cell").select(_made_plain(pl.col("cell"), decimal)).to_series())
    return numbers.fill_null(cells.replace_strict(written, meant, default=None, return_dtype=pl.Float64))


def _made_plain(cell: pl.Expr, decimal: str) -> pl.Expr:
    bare = (
        cell.str.replace("[\u2212\u2013]", "-")
        .str.replace(_currency(), "${1}${2}")
        .str.strip_chars()
        .str.replace(r"^\(\s*(.*?)\s*\)$", "-${1}")
        .str.replace(r"^([0-9].*[0-9]|[0-9])\s*-$", "-${1}")
        .str.replace(r"^([+-])\s+", "${1}")
        .str.replace(r"\s*%$", "e-2")
    )
    group = f"[{_GAPS}{',' if decimal == '.' else '.'}]"
    # Groups are of three digits, or of two before the last as in India. That is what tells 1,5 from 1,500.
    whole = f"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+{group}[0-9]{{3}}"
    sound = bare.str.contains(f"^[+-]?(?:{whole})(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    return pl.when(sound).then(bare.str.replace_all(group, "").str.replace(",", ".", literal=True))


@cache
def _currency() -> str:
    """A sign or code at either end, but never between digits."""
    name = rf"(?:[A-Z]{{0,3}}\p{{Sc}}|{'|'.join(sorted(list_currencies()))}|{_CURRENCY_WORDS})"
    return rf"^([(+-]?)\s*{name}|{name}\s*([)-]?)$"
