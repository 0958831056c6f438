"""Keeping text from being run as a formula when a spreadsheet opens a CSV file.

A space goes before such a cell. COAT's reader strips every cell, so it reads the same value back.
"""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The log's export needs no Polars, which is slow to import.
    import polars as pl

FORMULA_START = r"[-=+@\t\r\n\uff0b\uff0d\uff1d\uff20]"
"""A formula's first character. East Asian spreadsheets take the full-width signs too."""
_NEGATIVE_NUMBER = r"-[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?"
_FORMULA = re.compile(rf"(?!{_NEGATIVE_NUMBER}\Z){FORMULA_START}")


def as_text(cell: str) -> str:
    """Return the cell with a space before it, if it begins like a formula and is no negative number."""
    return f" {cell}" if _FORMULA.match(cell) else cell


def column_as_text(cells: "pl.Series") -> "pl.Series":
    """Return `as_text` of each cell of a text column."""
    formulas = cells.str.contains(f"^{FORMULA_START}")
    if not formulas.any():
        return cells
    return (" " + cells).zip_with(formulas & ~cells.str.contains(f"^{_NEGATIVE_NUMBER}$"), cells)
