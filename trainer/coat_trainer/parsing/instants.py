"""The instant in a cell. The trainer's readers give its day, and drop the time of day and the offset."""

from contextlib import suppress
from datetime import UTC, datetime

import polars as pl

from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import plain_width
from coat_trainer.parsing.dates import local_times, read_days
from coat_trainer.parsing.notation import Notation

INSTANT = pl.Datetime("us", "UTC")

_CLOCK = (
    r"(?i)(?:t|\s)[0-9]{1,2}:(?<minute>[0-9]{2})(?::(?<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?:[ap]\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?\s*(?:(?<sign>[+-])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?(?:\[[\w/+-]+\])?$"
)
_SERIAL_FRACTION = r"^[0-9]{5}[.,]([0-9]+)$"
_HOUR, _DAY = 3600, 86_400


def read_instants(batch: RowBatch, column: str, notation: Notation) -> pl.Series:
    """A column's times, in UTC unless they have an offset. Null for any other cell, and for a zone such as CET."""
    stored = batch.cells(column)
    if stored.dtype in (pl.Date, pl.Datetime):
        return stored.cast(INSTANT)
    return _instants(batch.text(column), notation.days(batch, column))


def date_marks(batch: RowBatch, column: str) -> pl.Series:
    """Text that is alike for one time to the minute, in any format and with the day or the month first."""
    cells = batch.text(column)
    time = _instants(cells, read_days(cells, "dmy").fill_null(read_days(cells, "mdy")))
    day, month = time.dt.day().cast(pl.Int32), time.dt.month().cast(pl.Int32)
    marks = time.dt.strftime("%Y %H:%M ") + (day * month).cast(pl.String) + " " + (day + month).cast(pl.String)
    return marks.fill_null(cells.set(cells == "", None))


def _instants(cells: pl.Series, days: pl.Series) -> pl.Series:
    cells = plain_width(cells)
    parts = local_times(cells, days).hstack(cells.str.extract_groups(_CLOCK).struct.unnest())
    parts = parts.with_columns(written=days, fraction="0." + cells.str.extract(_SERIAL_FRACTION))

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.String).str.replace(",", ".").cast(pl.Float64)

    ahead = number("hours").fill_null(0) * _HOUR + number("minutes").fill_null(0) * 60
    offset = pl.when(pl.col("sign") == "-").then(-ahead).otherwise(ahead)
    on_clock = number("hour") * _HOUR + number("minute") * 60 + number("second").fill_null(0) - offset
    seconds = pl.coalesce(
        number("written") * _DAY + (number("fraction") * _DAY).round(),
        number("day") * _DAY + on_clock,
        pl.when(number("hour").fill_null(0) == 0, pl.lit(~cells.str.contains("[0-9][:T][0-9]"))).then(
            number("day") * _DAY
        ),
    )
    instants = parts.select((seconds * 1e6).round().cast(pl.Int64).cast(INSTANT)).to_series()
    rare = cells.set(instants.is_not_null() | days.is_null(), None)
    return instants.fill_null(pl.Series([_iso(cell) for cell in rare], dtype=INSTANT)) if rare.count() else instants


def _iso(cell: str | None) -> datetime | None:
    """A time in one of ISO 8601's rarer forms, such as 20260331T0830Z."""
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(cell or "")
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    return None
