"""Totals of a split log's offers, read from its partitions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from coat_trainer.config.market import MarketSettings
from coat_trainer.offers.costs import row_costs
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.unfolding import offers_seen

_STRAY_DATES = 0.005  # The share at each end that is ignored, so that a mistyped year does not stretch the log.


class LoggedOffers(NamedTuple):
    """The numbers of offers that a market's rows stand for."""

    offers: int
    sales: int
    """Those accepted at a markup above zero."""
    seen: int
    """Fewer than `offers` if the rows are a sample."""


class LoggedMargin(NamedTuple):
    """The margin of all of a market's offers, and its standard error."""

    total: float
    error: float


def has_weights(partition: Partition) -> bool:
    return "weight" in pl.scan_parquet(partition.files[0], glob=False).collect_schema()


def logged_offers(partition: Partition) -> LoggedOffers:
    """Count a market's offers. Its rows are loaded only if they have weights."""
    if not has_weights(partition):
        return LoggedOffers(partition.rows, partition.sales, partition.rows)
    rows = partition.read()
    weight, paid = rows["weight"].to_numpy(), (rows["accepted"] & (rows["markup"] > 0)).to_numpy()
    return LoggedOffers(max(round(weight.sum()), 1), round(weight[paid].sum()), int(offers_seen(rows).sum()))


def logged_revenue(partition: Partition) -> float:
    """The sum of the markups paid in a market."""
    paid = pl.col("markup") * pl.col("quantity") * pl.col("accepted")
    if has_weights(partition):
        paid *= pl.col("weight")
    # Summed by NumPy, whose result does not depend on the number of threads.
    return float(pl.scan_parquet(partition.files, glob=False).select(paid).collect().to_numpy().sum())


def logged_margin(partition: Partition, settings: MarketSettings) -> LoggedMargin | None:
    """The margin of a market's offers. None if it has no cost, or none is known."""
    if settings.prices.cost is None and not settings.cost_column:
        return None
    needed = pl.all() if has_weights(partition) else pl.col("^(markup|quantity|cost)$")
    rows = pl.scan_parquet(partition.files, glob=False).select(needed).collect()
    if settings.prices.cost is None and not rows["cost"].count():
        return None
    margins = (rows["markup"].to_numpy() - row_costs(rows, settings)) * rows["quantity"].to_numpy()
    weight, seen = (rows["weight"].to_numpy(), offers_seen(rows)) if "weight" in rows else (np.ones(len(rows)), 1)
    deviations = weight * (margins - np.average(margins, weights=weight))
    return LoggedMargin(float((weight * margins).sum()), float(np.sqrt((deviations**2 / seen).sum())))


def weeks_logged(partitions: Sequence[Partition]) -> float | None:
    """How many weeks the offers span; None if they have no dates, or span too few days to show a whole week."""
    files = [file for partition in partitions for file in partition.files]
    if not files or "day" not in (first_schema := pl.scan_parquet(files[0], glob=False).collect_schema()):
        return None
    # A market's own config may have no weight where another's has.
    schema = {"day": first_schema["day"], "weight": pl.Float64()}
    rows = pl.scan_parquet(files, glob=False, schema=schema, missing_columns="insert", extra_columns="ignore")
    by_day = rows.drop_nulls("day").group_by("day").agg(pl.col("weight").fill_null(1).sum())
    days, offers = by_day.sort("day").collect(engine="streaming").to_numpy().T
    ends = np.searchsorted(np.cumsum(offers) / offers.sum(), [_STRAY_DATES, 1 - _STRAY_DATES])
    first, last = days[ends]
    # Real days are among those ignored, so the ends grow back over any that are near.
    margin = max(1.0, 2 * _STRAY_DATES * (last - first))
    span = np.ptp(days[(days >= first - margin) & (days <= last + margin)]) + 1
    return float(span / 7) if span >= 7 else None
