import polars as pl
import pytest

from coat_trainer.parsing.numbers import read_numbers


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1234", 1234, 1234),
        ("1,234", 1234, 1.234),
        ("1.234", 1.234, 1234),
        ("0,125", None, 0.125),
        ("1.234,50 €", None, 1234.5),
        ("1\u202f234,5", None, 1234.5),
        ("CHF 1'234.50", 1234.5, None),
        ("-$1,234.50", -1234.5, None),
        ("R$ -5,25", None, -5.25),
        ("($12.00)", -12, None),
        ("$ (12.00)", -12, None),
        ("12-", -12, -12),
        ("\u22125", -5, -5),
        ("12.3%", 0.123, None),
        ("₹12,34,567", 1234567, None),
        ("1,5E+3", None, 1500),
        ("99 kr", 99, 99),
        *((cell, None, None) for cell in ("", "$", "1$2", "1 2", "1,23,4", "(-5)", "5-6", "ABC123", "inf", "1e999")),
    ],
)
def test_a_cell_is_read_under_each_decimal_separator(cell, with_point, with_comma):
    assert [read_numbers(pl.Series([cell]), mark).item() for mark in ".,"] == [with_point, with_comma]
