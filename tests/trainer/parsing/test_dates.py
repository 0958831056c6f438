from datetime import date

import polars as pl
import pytest

from coat_trainer.parsing.dates import read_days


def read(cell, order):
    return read_days(pl.Series([cell]), order).cast(pl.Date).item()


@pytest.mark.parametrize("order", ["dmy", "mdy"])
@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-04", "2026/3/4", "20260304", "2026年3月4日", "46085", "46085.75", "46085,75"),
        *("2026-03-04T23:59:59.123-08:00", "2026-03-04 01:00:00 UTC", "2026-03-04T10:00Z"),
        *("4 March 2026", "04-Mar-26", "04MAR2026", "Mar 4, 2026 2:05 PM", "Wednesday, March 4th, 2026"),
    ],
)
def test_a_date_that_shows_its_order_reads_one_way(cell, order):
    assert read(cell, order) == date(2026, 3, 4)


def test_the_given_order_decides_an_ambiguous_date():
    days = [read("03/04/05 14:05", order) for order in ("dmy", "mdy", "ymd")]
    assert days == [date(2005, 4, 3), date(2005, 3, 4), date(2003, 4, 5)]


@pytest.mark.parametrize("cell", ["", "12", "2026-03", "2026-02-30", "31/31/2026", "4 Marz 2026", "1/2/345", "a b c"])
def test_anything_else_is_not_a_date(cell):
    assert read(cell, "dmy") is None
