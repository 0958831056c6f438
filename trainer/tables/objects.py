"""Rows of Python values, from JSON or a database, where any cell may have a type of its own."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import orjson
import polars as pl


def text_and_types(columns: Mapping[str, Sequence[object]]) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
    """The cells as text, and for each column which of them were not text to begin with."""
    text = {name: pl.Series(list(map(_text, cells)), dtype=pl.String) for name, cells in columns.items()}
    native = {
        name: pl.Series([not isinstance(cell, str | None) for cell in cells], dtype=pl.Boolean)
        for name, cells in columns.items()
    }
    return pl.DataFrame(text), native


def _text(cell: object) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool | list | dict):
        return orjson.dumps(cell, default=str).decode()
    text = format(cell, "f") if isinstance(cell, Decimal) else str(cell)
    return None if text.lower() == "nan" else text
