"""Typed values as text columns: durations, and the Python values of JSON or a database, each of any type."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from decimal import Decimal

import orjson
import polars as pl


def text_and_types(columns: Mapping[str, Sequence[object]]) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
    """Return the columns as text, and for each a mask of the cells that were neither text nor None."""
    text = {name: pl.Series(list(map(_text, cells)), dtype=pl.String) for name, cells in columns.items()}
    native = {
        name: pl.Series([not isinstance(cell, str | None) for cell in cells], dtype=pl.Boolean)
        for name, cells in columns.items()
    }
    return pl.DataFrame(text), native


def _text(cell: object) -> str | None:
    """Return a value as text: JSON for booleans and containers, no exponent for a Decimal, and None for NaN."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool | list | dict):
        return orjson.dumps(cell, default=str).decode()
    if isinstance(cell, timedelta) and cell < timedelta():
        return f"-{-cell}"  # Python would write minus one hour as "-1 day, 23:00:00".
    text = format(cell, "f") if isinstance(cell, Decimal) else str(cell)
    return None if text.lower() == "nan" else text


def duration_text(milliseconds: pl.Series) -> pl.Series:
    """Format durations as hours, minutes and seconds: `08:30:00`, `26:10:00` or `-00:00:01.500`.

    Under 24 hours this is also how a time of day is written, which a workbook stores in the same way.
    """
    signed = pl.col("milliseconds")
    size = signed.abs()

    def digits(number: pl.Expr, width: int = 2) -> pl.Expr:
        return number.cast(pl.String).str.zfill(width)

    text = pl.concat_str(
        pl.when(signed < 0).then(pl.lit("-")).otherwise(pl.lit("")),
        pl.concat_str(digits(size // 3_600_000), digits(size // 60_000 % 60), digits(size // 1000 % 60), separator=":"),
        pl.when(size % 1000 > 0).then("." + digits(size % 1000, 3)).otherwise(pl.lit("")),
    )
    return milliseconds.to_frame("milliseconds").select(text).to_series().alias("")
