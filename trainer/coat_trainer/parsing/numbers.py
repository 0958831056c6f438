"""Parsing columns of formatted numbers: `1.234,50 €`, `$1,234.50`, `(12)`, `7%`; and what a currency says of `12,700`.

Babel's parser is not used, since it needs a known locale and takes one value at a time.
"""

import math
from typing import Literal

import polars as pl

from coat_store.text.money import currency_decimals, implied_decimals
from coat_store.text.numerals import FORM, GROUP_SEPARATOR, REWRITES, parse_number
from coat_trainer.parsing.cells import plain_width

DecimalMark = Literal[".", ","]

_GROUP_DIGITS = 3
_THOUSAND = 10**_GROUP_DIGITS
# Ratios between an amount and the next in size. Past the first, the other reading of its separator would lie nearer.
# The second is for a reading that has evidence for it: it is 1,000, less the usual spread of prices.
_DOUBTFUL_RATIO, _ABSURD_RATIO = math.sqrt(_THOUSAND), 300
_SIGNED = r"^[(+-]?(?:[A-Za-z]{0,3}\p{Sc}|\p{L}{2,3}\.?\s*[0-9])|[0-9]\s*(?:\p{Sc}|[円元]|\p{L}{2,3}\.?)\)?$"
_OTHER_MARK: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}
# The decimal mark that goes with a delimiter. None is a file that has none, such as a workbook.
_USUAL_MARK = {",": ".", None: ".", ";": ","}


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


def has_signs(cells: pl.Series) -> bool:
    """Whether any cell has what may be a currency's sign or code beside its digits."""
    return cells.str.contains(_SIGNED).any()


def signed_thousands(cells: pl.Series) -> pl.Series:
    """The value that a quote gives each cell like `€1.234`, whose sign makes its separator a thousands one; or null."""
    grouped = cells.filter(cells.str.contains(r"\d[.,\uff0e\uff0c]\d{3}(?:\D|$)")).unique()
    signed = grouped.filter(plain_width(grouped).str.contains(_SIGNED))
    values = {cell: value for cell in signed if abs(value := parse_number(cell) or 0) >= _THOUSAND}
    if not values:
        return pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
    return cells.replace_strict(values, default=None, return_dtype=pl.Float64)


def outlying_row(amounts: pl.Series, ambiguous: pl.Series, *, is_assumed: bool) -> int | None:
    """The row of an `ambiguous` amount whose reading sets it far apart from the others, as 90005 is from 140."""
    size = pl.col("size")
    rows = pl.DataFrame({"size": amounts.abs(), "ambiguous": ambiguous}).with_row_index().filter(size > 0).sort("size")
    too_large = size / size.shift(1) > (_DOUBTFUL_RATIO if is_assumed else _ABSURD_RATIO)
    too_small = size.shift(-1) / size > _ABSURD_RATIO
    outliers = rows.filter(pl.col("ambiguous") & pl.when(size >= _THOUSAND).then(too_large).otherwise(too_small))
    return outliers["index"][0] if len(outliers) else None


def forced_decimal_mark(cells: pl.Series, currency: str) -> str | None:
    """The decimal mark that a currency written in whole units leaves no doubt of, or None.

    It is the only one under which the amounts are whole. `6.000` is whole under both, but a program that pads its
    numbers so writes no sign beside them.
    """
    if implied_decimals(currency) > 0:
        return None
    whole = [mark for mark in _OTHER_MARK if (read_numbers(cells, mark) % 1 == 0).all()]
    if len(whole) > 1 and has_signs(cells):
        whole = [mark for mark in whole if not cells.str.contains(mark, literal=True).any()]
    return whole[0] if len(whole) == 1 else None


def likely_decimal_mark(cells: pl.Series, currency: str, delimiter: str | None) -> str | None:
    """The decimal mark that the currency suggests for a column whose cells read both ways, or None.

    With three decimals, a separator that every amount has is the decimal mark. With fewer it separates thousands,
    unless the column may be a program's, padded to three decimals.
    """
    marks = [mark for mark in _OTHER_MARK if cells.str.contains(mark, literal=True).any()]
    if len(marks) != 1:
        return None
    [mark], usual = marks, _USUAL_MARK.get(delimiter)
    bare = cells.filter(~cells.str.contains(mark, literal=True))
    if currency_decimals(currency) >= _GROUP_DIGITS:
        # Iraqi dinars have three decimals on paper, and are written in whole thousands.
        is_decimal = implied_decimals(currency) > 0 and not bare.str.contains("[1-9]").any()
        return mark if is_decimal and mark != delimiter else None
    is_formatted = bare.str.contains("[1-9][0-9]{2}").any() or has_signs(cells)
    return _OTHER_MARK[mark] if implied_decimals(currency) == 0 or is_formatted or usual == _OTHER_MARK[mark] else None
