import polars as pl
import pytest

from coat_trainer.config.market import MarketSettings
from coat_trainer.offers.partitions.partition import Partition, logged_earnings, weeks_logged


def partition(folder, **columns):
    split = Partition()
    rows = pl.DataFrame({"market": "JFK", "markup": 10.0, "accepted": True, "quantity": 1.0} | columns)
    split.add(rows, folder / "rows.parquet")
    return split


def test_revenue_counts_each_unit_sold(tmp_path):
    sold = partition(tmp_path, accepted=[True, False, True], quantity=[1.0, 1.0, 3.0])
    assert logged_earnings(sold, MarketSettings(features={})) == (40, None)


@pytest.mark.parametrize(
    ("days", "weeks"),
    [([*range(14)] * 50, 2), ([*range(364)] * 5, 52), ([*range(14)] * 50 + [36_500], 2), ([0, 1, 2], None)],
)
def test_the_weeks_of_a_log_leave_out_a_mistyped_date(tmp_path, days, weeks):
    assert weeks_logged([partition(tmp_path, day=days)]) == weeks


def test_an_undated_log_has_no_weeks(tmp_path):
    assert weeks_logged([partition(tmp_path)]) is None
