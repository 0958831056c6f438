"""The on-disk partition of one market's parsed rows, and the totals that are read from it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from coat_store.errors import CoatError
from coat_trainer.config.market import MarketSettings
from coat_trainer.offers.levels import row_costs
from coat_trainer.offers.spellings import canonical_spelling
from coat_trainer.offers.unfolding import offers_seen, weights

_IDS = ".ids"
"""The suffix of the file of quote ids that stands beside a file of exported rows."""
_EXPORT_COLUMNS = ("quote", "booking", "refunded", "markup_changed", "revised_at")
_PRECEDENCE = ("revised_at", "refunded", "accepted", "quantity", "markup_changed", "markup")
"""The sort key that chooses between two exported rows of one offer. The row that sorts higher is the newer.

The fields after the first decide between a row with no outcome and one with its first, and between exports of release
0.2.0, in which a later outcome could only raise them.
"""

_STRAY_DATES = 0.005  # The share at each end that is ignored, so that a mistyped year does not stretch the log.


@dataclass
class Partition:
    """One market's parsed rows, in Parquet files that keep the log's order."""

    spellings: Counter[str] = field(default_factory=Counter)
    """The number of rows with each spelling of the market's name."""
    files: list[Path] = field(default_factory=list)
    rows: int = 0
    sales: int = 0
    """The number of offers accepted at a markup above zero."""
    quoted_markups: set[float] = field(default_factory=set)
    """The markups that an export shows COAT itself to have quoted, which are real prices whatever they look like."""
    doubtful_rows: int = 0
    """The number left out as a robot's that may be real shoppers' offers."""
    product: str = ""
    """Given if the config has a column of products."""
    products: dict[str, int] = field(default_factory=dict)
    """Given if each row is a page (see `offers.pages`): the number of offers of each product on them."""
    exclusive: frozenset[frozenset[str]] = frozenset()
    """The keys of each two products that nobody buys together, by the whole log."""

    @property
    def market(self) -> str:
        """The market's name, in its most frequent spelling."""
        return canonical_spelling(self.spellings)

    def add(self, rows: pl.DataFrame, file: Path) -> None:
        """Append rows to the partition by writing them to the new `file`."""
        self.spellings.update(dict(rows["market"].value_counts().iter_rows()))
        self.rows += len(rows)
        self.sales += _paid_sales(rows)
        if "quote" in rows:
            self.quoted_markups.update(rows.drop_nulls("quote").filter(~pl.col("markup_changed"))["markup"].unique())
            ids = rows.select("quote", "booking", *_PRECEDENCE, file=len(self.files)).with_row_index("row")
            ids.drop_nulls("quote").write_parquet(file.with_suffix(_IDS), compression="lz4")
        rows.drop("market", *_EXPORT_COLUMNS, strict=False).write_parquet(file, compression="lz4")
        self.files.append(file)

    def drop_repeated_offers(self) -> int:
        """Keep one row of each exported offer, the one that knows most of its outcome. Returns how many went.

        Rows are of one offer if they share a first quote, or else a booking and a markup: an offer's first quote
        changes if it is reported as not shown. Only this market's ids are in memory.
        """
        id_files = [path for file in self.files if (path := file.with_suffix(_IDS)).exists()]
        if not id_files:
            return 0
        order = *_PRECEDENCE, pl.col("booking").is_null()  # A row loses its booking on becoming a further sale.
        ids = pl.read_parquet(id_files, glob=False).sort(order, descending=True, nulls_last=True, maintain_order=True)
        # A row whose markup was corrected must go first, or it could displace the offer that stays at the old markup.
        is_first = ids["quote"].is_first_distinct()
        booked = ids.filter(is_first).drop_nulls("booking")
        repeats = pl.concat([ids.filter(~is_first), booked.filter(~pl.struct("booking", "markup").is_first_distinct())])
        for (number,), dropped in repeats.group_by("file"):
            rows = pl.read_parquet(self.files[number], glob=False, memory_map=False)
            self.sales -= _paid_sales(rows[dropped["row"]])
            kept = rows.filter(~pl.int_range(pl.len()).is_in(dropped["row"].implode()))
            kept.write_parquet(self.files[number], compression="lz4")
        self.rows -= len(repeats)
        return len(repeats)

    def rewrite(self, rows: pl.DataFrame) -> None:
        """Replace all the rows, as `read` gives them. Repeated offers must have been dropped already."""
        file = self.files[0].with_name(f"screened-{self.files[0].name}")  # The old one may still be mapped.
        rows.write_parquet(file, compression="lz4")
        self.files, self.rows, self.sales = [file], len(rows), _paid_sales(rows)

    def read(self) -> pl.DataFrame:
        """Load all the rows into memory."""
        if not os.access(self.files[0], os.R_OK):  # The reader may be a worker on another machine.
            raise CoatError(
                f"Its worker cannot read {self.files[0].parent}. "
                "Give --scratch a folder that every worker sees at the same path, as the same user."
            )
        return pl.concat((pl.read_parquet(file, glob=False) for file in self.files), how="diagonal")

    def sample(self, size: int) -> pl.DataFrame:
        """Return a seeded random sample of at most `size` rows, without replacement and in random order.

        Only one of the partition's files is in memory at a time.
        """
        drawn = np.random.default_rng(0).choice(self.rows, min(size, self.rows), replace=False)
        indices, parts, start = np.sort(drawn), [], 0
        for file in self.files:
            rows = pl.read_parquet(file, glob=False)
            parts.append(rows[indices[(indices >= start) & (indices < start + len(rows))] - start])
            start += len(rows)
        return pl.concat(parts, how="diagonal")[np.searchsorted(indices, drawn)]


def _paid_sales(rows: pl.DataFrame) -> int:
    return int((rows["accepted"] & (rows["markup"] > 0)).sum())


class LoggedOffers(NamedTuple):
    """The numbers of offers that a market's rows stand for."""

    offers: int
    sales: int
    """Those accepted at a markup above zero."""


def _has_weights(partition: Partition) -> bool:
    return "weight" in pl.scan_parquet(partition.files[0], glob=False).collect_schema()


def logged_offers(partition: Partition) -> LoggedOffers:
    """Count a market's offers. Its rows are loaded only if they have weights."""
    if not _has_weights(partition):
        return LoggedOffers(partition.rows, partition.sales)
    rows = partition.read()
    weight, paid = rows["weight"].to_numpy(), (rows["accepted"] & (rows["markup"] > 0)).to_numpy()
    return LoggedOffers(max(round(weight.sum()), 1), round(weight[paid].sum()))


def logged_earnings(partition: Partition, settings: MarketSettings) -> tuple[float, float | None]:
    """The margin of a market's offers, and its standard error; or if no cost is known, their revenue and None."""
    needed = pl.all() if _has_weights(partition) else pl.col("^(markup|accepted|quantity|cost)$")
    return earnings(pl.scan_parquet(partition.files, glob=False).select(needed).collect(), settings)


def earnings(rows: pl.DataFrame, settings: MarketSettings) -> tuple[float, float | None]:
    """`logged_earnings` of one product's rows."""
    has_cost = settings.prices.cost is not None or ("cost" in rows and rows["cost"].count() > 0)
    weight, sold = weights(rows), (rows["quantity"] * rows["accepted"]).to_numpy()
    earned = (rows["markup"].to_numpy() - (row_costs(rows, settings) if has_cost else 0)) * sold
    total = float((weight * earned).sum())  # By NumPy, whose sum does not depend on the number of threads.
    if not has_cost:
        return total, None
    deviations = weight * (earned - total / weight.sum())
    return total, float(np.sqrt((deviations**2 / offers_seen(rows)).sum()))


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
