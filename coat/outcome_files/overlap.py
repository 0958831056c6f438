"""Whether a file repeats an earlier one, which decides what a refund row with no date or ticket is."""

from pathlib import Path

import polars as pl

from coat.outcome_files.quote_rows import digest
from coat_store.quote_log.refunds.records import SAMPLED_QUOTES, FileSample, Overlap

_SAMPLED_DIGITS = 12
"""The end of a quote's id is random, so the least of these are a random sample of a file's quotes."""
_OVERLAP = 0.05
"""The share of a file's sales that another must repeat to overlap it. Fewer may be corrections."""


class FileQuotes:
    """The quotes that a file sells and refunds."""

    def __init__(self, file: str, rows: pl.DataFrame) -> None:
        gives_back = pl.col("is_credit") | pl.col("refunded").fill_null(False)
        refunds = rows.filter(gives_back)
        self._sold, self._refunded = (
            ids.str.tail(_SAMPLED_DIGITS).unique().sort()
            for ids in (rows.select(pl.col("quote_id").filter(~gives_back)).to_series(), refunds["quote_id"])
        )
        path, sold = digest(str(Path(file).resolve())), self._sold.head(SAMPLED_QUOTES).to_list()
        self.sample = FileSample(
            key=digest(f"{path}{sold}{refunds.select('quote_id', 'amount', 'quantity').write_csv()}"),
            path=path,
            refund_rows=len(refunds),
            sold=sold,
            refunded=self._refunded.head(SAMPLED_QUOTES).to_list(),
        )

    def overlap(self, earlier: FileSample) -> Overlap | None:
        """How this file stands to an earlier one that refunds some of the same quotes, or None if nothing shows it."""
        if earlier.sold:
            shared = self._sold.is_in(earlier.sold).sum()
            return "overlaps" if shared >= _OVERLAP * len(earlier.sold) else None if shared else "separate"
        shared, sampled = self._refunded.is_in(earlier.refunded).sum(), len(earlier.refunded)
        if shared < sampled:
            return "separate" if shared <= 1 else None
        # The same few refunds under another name may be a copy, or the next night's.
        gained = self.sample.refund_rows - earlier.refund_rows
        is_later_version = gained >= 0 if earlier.path == self.sample.path else gained > 0 and sampled > 1
        return "extends" if is_later_version else None
