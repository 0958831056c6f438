"""Loading files of outcomes into the quote log, one after another, through a local or remote connection."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import polars as pl

from coat.outcome_files.columns import telling_columns
from coat.outcome_files.parser import LenientNotation, Quoted, RowParser
from coat.outcome_files.quote_rows import Reading
from coat.outcome_files.sender import FileSender
from coat_store.admin import Admin
from coat_store.errors import CorruptVersionError, InputError, NotFoundError
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.schema import FACTS
from coat_store.versions.records import VersionChoice
from coat_store.workflows.outcome_loading import MAX_LOAD_ROWS, LoadCounts, QuoteIds
from coat_trainer.config.file import with_flags
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.reader import NoRowsError, read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.parsing.currencies import is_currency_header

_LINES = {
    "passenger_rows": "Rows added up as passengers of one sale: {:,}.",
    "repeated_rows": "Rows that a later one repeats or replaces: {:,}. If they are passengers, give --rows add.",
    "refund_rows": "Rows taken for refunds: {:,}.",
    "repeated_refunds": "Refunds that had been loaded before, and count once: {:,}.",
    "unknown": "Unknown ids: {:,}. Their outcomes are kept, and count if the quotes arrive.",
    "pruned": "Left out, as older than the pruned part of the log: {:,}. `coat monitor` counts their sales.",
    "other_product": "Left out, as another product's: {:,}.",
    "bad_rows": "Bad rows left out: {:,}. Correct them and load the file again; nothing counts twice.",
}
_WARNINGS = {
    "unchecked_markups": (
        "Markups left out: {:,}. Each names a currency, and its quote is not in the log to check that against. "
        "Load the file again if the quotes arrive."
    ),
    "unchecked_refunds": (
        "Quotes with a refund's amount that are not in the log, to say how many items it pays for: {:,}. "
        "Load the file again if the quotes arrive."
    ),
    "impossible_amounts": (
        "Amounts that cannot be right for their quotes, such as cents or a line's total: {:,}. They count at the "
        "quoted markup. `coat log amounts` lists them; load a corrected file to replace them."
    ),
    "differing_amounts": (
        "Amounts that differ from their quotes, as when net of tax or commission: {:,}. They count as revenue. They "
        "are not taken for the price offered, unless refusals report such amounts too."
    ),
    "lowered_quantities": (
        "Sales that now have fewer items than were reported before: {:,}. A file replaces a quote's quantity, so give "
        "all its passengers in one file."
    ),
    "outranked": (
        "Quotes of which a later report says otherwise, and stands: {:,}. A date with no time is midnight, and an "
        "undated report has the time that it arrived. To correct them, give a later reported_at, or none."
    ),
    "further_refunds": (
        "Refunds added to a quote's earlier ones, with no date or ticket to tell them apart: {:,}. If your files "
        "repeat refunds, give --refunds repeated, and correct these with a refunded_quantity column."
    ),
    "excessive_refunds": "Quotes of which more is given back than was sold: {:,}. They count as wholly refunded.",
}

_LISTED_PROBLEMS = 100
"""The problems that a report holds, so that its size is bounded. Every one is announced as it is found."""
_PARSED_ROWS = 50_000
"""More spreads the fixed cost of each Polars call, and takes more memory."""


class LoadReport(LoadCounts):
    """What became of a file's rows. `rows` is the sum of `bad_rows` and the counts before it."""

    bad_rows: int
    rows: int
    passenger_rows: int
    repeated_rows: int
    refund_rows: int
    repeated_refunds: int
    further_refunds: int
    excessive_refunds: int
    impossible_amounts: int
    differing_amounts: int
    lowered_quantities: int
    outranked: int
    unchecked_markups: int
    unchecked_refunds: int
    problems: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, counts: Mapping[str, int], problems: list[str], warnings: list[str]) -> "LoadReport":
        """The report with these counts, and a warning for each that calls for one."""
        rows = sum(counts.get(name, 0) for name in (*LoadCounts.model_fields, "bad_rows"))
        rest = {"rows": rows, "problems": problems, "warnings": [*warnings, *_in_words(_WARNINGS, counts)]}
        return cls.model_validate({**dict.fromkeys(cls.model_fields, 0), **counts, **rest})

    def in_words(self) -> str:
        first = f"Rows: {self.rows:,}. Matched to a quote: {self.matched:,}."
        return "\n".join([first, *_in_words(_LINES, dict(self))])


def _in_words(sentences: Mapping[str, str], counts: Mapping[str, int]) -> Iterator[str]:
    return (words.format(counts[name]) for name, words in sentences.items() if counts.get(name))


class OutcomeLoader:
    """Loader of one file, folder or pattern. A quote's rows may be anywhere in a file, so each is read whole first.

    Args:
        admin: The connection to the store.
        announce: Called with the message on each bad row.
        reading: What the user says of the rows.
        product: If given, the outcomes of other products' quotes are left out.
    """

    def __init__(self, admin: Admin, announce: Callable[[str], None], reading: Reading, *, product: str | None) -> None:
        self._admin, self._announce, self._reading, self._product = admin, announce, reading, product
        self._counts: Counter[str] = Counter()
        self._problems: list[str] = []
        self._warnings: dict[str, None] = {}
        self._currencies: dict[tuple[object, ...], str | None] = {}
        self._passengers: pl.DataFrame | None = None

    def load(self, source: TableSource) -> LoadReport:
        """Store every good row. Raises `InputError` if a file as a whole cannot be read."""
        notation = LenientNotation.of(replace(source, on_malformed_line=lambda _: None), ["markup"])
        batches = read_batches(replace(source, on_malformed_line=self._reject), _PARSED_ROWS)
        try:
            for (file, unit), its_batches in groupby(batches, attrgetter("file", "unit")):
                rows = self._with_earlier_passengers(pl.concat(self._parse(its_batches, notation)))
                sender = FileSender(self._admin, file, unit, rows, self._reject)
                self._counts.update(sender.send(self._reading, self._product))
        except NoRowsError:  # A night may have no sales.
            self._warnings[f"{source} has no rows to load."] = None
        except InputError as error:
            raise InputError(with_flags(str(error))) from error
        return LoadReport.of(self._counts, self._problems, [*map(with_flags, [*self._warnings, *notation.notes])])

    def _parse(self, batches: Iterable[RowBatch], notation: LenientNotation) -> Iterator[pl.DataFrame]:
        for batch in batches:
            self._warnings |= dict.fromkeys([*batch.notes, *self._check_columns(batch)])
            parser = RowParser(batch, notation)
            yield parser.rows(self._look_up, sold=self._reading.sold)
            for _, problem in sorted(parser.problems.items()):
                self._reject(problem)
            self._counts["unchecked_markups"] += parser.unchecked_markups

    def _with_earlier_passengers(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A file's rows, after the sales that the folder's earlier files had for other passengers of its quotes."""
        is_named = pl.col("passenger").is_not_null() & ~pl.col("is_credit")
        sales = rows.filter(is_named, pl.col("refunded").ne_missing(True)).with_columns(line=pl.lit(None, pl.Int64))
        if self._passengers is None or self._reading.rows == "latest":
            self._passengers = sales
            return rows
        others = self._passengers.join(sales, on=["quote_id", "passenger"], how="anti", maintain_order="left")
        self._passengers = pl.concat([others, sales])
        return pl.concat([others.filter("accepted").join(sales, on="quote_id", how="semi"), rows])

    def _check_columns(self, batch: RowBatch) -> Iterator[str]:
        """Yield warnings on a file's columns, or raise `InputError` if they cannot report an outcome."""
        batch.require({"quote_id": "the quote that each row is about"})
        found = {field: column for field in Outcome.model_fields if (column := batch.find(field))}
        used = {*found.values(), *telling_columns(batch)}
        others = [name for name in batch.rows.columns if name not in used and not is_currency_header(name)]
        cure = 'If every row is a sale, add --sold; if a column says which are, name it "accepted".'
        sold = self._reading.sold
        if sold and "accepted" in found:
            raise InputError(f'{batch.file} says in column "{found["accepted"]}" which rows are sales. Drop --sold.')
        if not sold and found.keys().isdisjoint(FACTS):
            raise InputError(f'{batch.file} has no column "accepted", nor any other field of an outcome. {cure}')
        if not sold and "accepted" not in found:
            yield f'{batch.file} has no column "accepted", so it records no sale, only changes to sales. {cure}'
        if others:
            listed = ", ".join(f'"{name}"' for name in others)
            yield f"{batch.file}: left out the columns that are no field of an outcome: {listed}."

    def _look_up(self, quote_ids: list[str]) -> Quoted:
        """The markup of each quote that the log has, and its currency unless its version cannot be read."""
        quoted = Quoted({}, {})
        for start in range(0, len(quote_ids), MAX_LOAD_ROWS):
            found = self._admin.quote_versions(QuoteIds(quote_ids=quote_ids[start : start + MAX_LOAD_ROWS]))
            quoted.markups.update(found.markups)
            quoted.currencies.update({key: self._currency(version) for key, version in found.versions.items()})
        return quoted

    def _currency(self, version: VersionChoice) -> str | None:
        key = version.product, version.market, version.version
        if key not in self._currencies:
            self._currencies[key] = None
            with suppress(NotFoundError, CorruptVersionError):
                self._currencies[key] = self._admin.policy(version).policy.currency
        return self._currencies[key]

    def _reject(self, problem: str, rows: int = 1) -> None:
        problem = with_flags(problem)
        self._counts["bad_rows"] += rows
        if len(self._problems) < _LISTED_PROBLEMS:
            self._problems.append(problem)
        self._announce(problem)
