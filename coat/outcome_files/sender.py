"""Sending one file's rows to the store, some quotes at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import polars as pl

from coat.outcome_files.quote_rows import QuoteReader, Reading, Row, UnclearRowsError, digest, is_plain, outcome_of
from coat_store.admin import Admin
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.refunds.rows import (
    MAX_QUOTE_ROWS,
    SAMPLED_QUOTES,
    FileRefunds,
    FileSample,
    Overlap,
    QuoteRefunds,
)
from coat_store.workflows.outcome_loading import MAX_LOAD_ROWS, QuoteIds, SalesLoad

_CALL_ROWS = MAX_LOAD_ROWS - MAX_QUOTE_ROWS
"""A call takes this many rows, and then the rest of its last quote's."""
_SHOWN_LINES = 5
_NEW_OR_REPEATED = (
    "may be new refunds, or those that an earlier file had. Give --refunds new or --refunds repeated, or add a column "
    "reported_at or ticket"
)
_SAMPLED_DIGITS = 12
"""The end of a quote's id is random, so the least of these are a random sample of a file's quotes."""
_OVERLAP = 0.05
"""The share of a file's sales that another must repeat to overlap it. Fewer may be corrections."""


class FileSender:
    """Sender of all the good rows of one file.

    Args:
        admin: The connection to the store.
        file: The file's name.
        unit: What its rows are called in messages.
        rows: A frame of `Row`s.
        reject: Called with a message and the number of rows that it is about.
    """

    def __init__(
        self, admin: Admin, file: str, unit: str, rows: pl.DataFrame, reject: Callable[[str, int], None]
    ) -> None:
        self._admin, self._file, self._unit, self._reject = admin, file, unit, reject
        self._rows = rows.sort("quote_id", maintain_order=True)
        self._quotes = FileQuotes(file, self._rows.filter(pl.col("line").is_not_null()))
        self._overlaps: dict[str, Overlap | None] = {}
        self._counts: Counter[str] = Counter()

    def send(self, reading: Reading, product: str | None) -> Counter[str]:
        """Store the rows, and return the counts of a `LoadReport`."""
        sales = self._rows.lazy().filter(~pl.col("is_credit"), pl.col("refunded").ne_missing(True))
        parties = sales.filter(pl.col("quote_id").is_unique(), pl.col("quantity") > 1).head(1).collect()
        reader = QuoteReader(reading, has_parties=not parties.is_empty())
        for part in self._parts():
            quotes = {
                key: list(rows) for key, rows in groupby(map(Row._make, part.iter_rows()), attrgetter("quote_id"))
            }
            outcomes, refunds = self._read(reader, quotes)
            load = SalesLoad(outcomes=outcomes, product=product, refunds=self._with_overlaps(refunds, reading))
            self._store(load, quotes)
        return self._counts

    def _parts(self) -> Iterator[pl.DataFrame]:
        """The rows in order of id, which is also the order of the log, and never parting a quote's."""
        ids, start = self._rows["quote_id"], 0
        while start < len(ids):
            end = ids.search_sorted(ids[min(start + _CALL_ROWS, len(ids)) - 1], side="right")
            yield self._rows[start:end]
            start = end

    def _read(self, reader: QuoteReader, quotes: dict[str, list[Row]]) -> tuple[list[Outcome], list[QuoteRefunds]]:
        """What the quotes' rows say. A quote whose rows are unclear is rejected, and removed from `quotes`."""
        outcomes, refunds = [], []
        for key, rows in list(quotes.items()):
            if len(rows) == 1 and is_plain(rows[0]):
                outcomes.append(outcome_of(rows[0]))
                continue
            try:
                read = reader.read(rows)
            except UnclearRowsError as error:
                self._reject_rows(quotes.pop(key), str(error))
                continue
            outcomes += read.outcomes
            refunds += [read.refunds] if read.refunds else []
            self._counts.update(read.taken)
        return outcomes, refunds

    def _with_overlaps(self, refunds: list[QuoteRefunds], reading: Reading) -> FileRefunds | None:
        if not refunds:
            return None
        earlier = self._admin.refund_files(QuoteIds(quote_ids=[each.quote_id for each in refunds])).files
        self._overlaps |= {file.key: self._quotes.overlap(file) for file in earlier if file.key not in self._overlaps}
        known = {key: overlap for key, overlap in self._overlaps.items() if overlap}
        return FileRefunds(file=self._quotes.sample, quotes=refunds, overlaps=known, refunds_are=reading.refunds)

    def _store(self, load: SalesLoad, quotes: dict[str, list[Row]]) -> None:
        stored = self._admin.load_sales(load)
        for key in stored.refunds.unclear:
            unclear = [row for row in quotes[key] if row.is_credit or row.refunded or row.accepted is False]
            self._reject_rows(unclear, _NEW_OR_REPEATED)
            self._counts["refund_rows"] -= len(unclear)
            quotes[key] = [row for row in quotes[key] if row not in unclear]
        for name in "unknown", "pruned", "other_product":
            self._counts[name] += sum(row.line is not None for key in getattr(stored, name) for row in quotes.pop(key))
        self._counts.update(
            matched=sum(row.line is not None for rows in quotes.values() for row in rows),
            impossible_amounts=stored.impossible_amounts,
            differing_amounts=stored.differing_amounts,
            lowered_quantities=stored.lowered_quantities,
            outranked=stored.outranked,
            repeated_refunds=stored.refunds.repeated,
            further_refunds=stored.refunds.further,
            unchecked_refunds=stored.refunds.unchecked,
            excessive_refunds=stored.refunds.excessive,
        )

    def _reject_rows(self, rows: list[Row], problem: str) -> None:
        lines = [row.line for row in rows if row.line is not None]
        listed = ", ".join(map(str, lines[:_SHOWN_LINES])) + (" and more" if len(lines) > _SHOWN_LINES else "")
        place = f"{self._file}, {self._unit}{'s' if len(lines) > 1 else ''} {listed}"
        self._reject(f"{place}: these rows of one quote {problem}.", len(lines))


class FileQuotes:
    """The quotes that a file sells and refunds. They tell whether a refund with no date or ticket is a repeat."""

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
