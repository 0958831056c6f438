"""What a text cell holds before any number or date is read from it: a blank, an error, a code, or yes or no."""

import re

import polars as pl

from coat_store.text.values import MISSING_MARKERS, value_key, yes_or_no

_ERROR_VALUE = r"^(?:#[\p{Lu}¡¿][\p{Lu}_/0]+[!?]|#{8})$"
_LOCALISED_BOOLEANS = {
    **dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "ja", "oui", "sí", "si", "sim"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "nein", "nee", "non", "não"), False),
}


def plain_width(cells: pl.Series) -> pl.Series:
    """Replace full-width digits and letters, and Unicode's other compatibility forms, by the plain ones (NFKC)."""
    is_ascii = cells.str.len_bytes().sum() == cells.str.len_chars().sum()
    return cells if is_ascii else cells.str.normalize("NFKC")


def value_keys(names: pl.Series) -> pl.Series:
    """The `value_key` of each cell, so that every spelling of a name is the same."""
    return names.replace_strict({name: value_key(name) for name in names.unique()}, return_dtype=pl.String)


def is_missing_marker(cells: pl.Series) -> pl.Series:
    """Return a mask of the cells that are missing-value markers, such as N/A."""
    return plain_width(cells).str.to_lowercase().is_in(MISSING_MARKERS)


def is_unfilled(cells: pl.Series) -> pl.Series:
    """Return a mask of the cells that are empty or missing-value markers."""
    return (cells == "") | is_missing_marker(cells)


def is_error_value(cells: pl.Series) -> pl.Series:
    """Return a mask of the cells that are a spreadsheet's errors, such as #REF!. #N/A is a missing-value marker."""
    return cells.str.contains(_ERROR_VALUE)


def is_code(cells: pl.Series) -> pl.Series:
    """Return a mask of the cells that are digits with a leading zero, such as 007: codes rather than numbers."""
    return cells.str.contains(r"^[0\uff10]\d+$")


def parse_boolean(cell: str) -> bool | None:
    """Parse a yes/no cell, including the booleans of spreadsheets in other languages. None if it is neither."""
    return _LOCALISED_BOOLEANS.get(value_key(cell), yes_or_no(re.sub(",0{1,2}$", "", cell)))


def read_booleans(cells: pl.Series) -> pl.Series:
    """Parse text cells as yes or no, with null for any that is neither."""
    return cells.replace_strict({cell: parse_boolean(cell) for cell in cells.unique()}, return_dtype=pl.Boolean)
