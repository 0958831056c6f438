"""Refund rows and their files, and telling a refund that is loaded again from a further refund of the same quote."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from coat_store.document import Document
from coat_store.quote_log.ids import QUOTE_ID_PATTERN
from coat_store.quote_log.outcomes import MAX_MARKUP, MAX_QUANTITY

SAMPLED_QUOTES = 256
"""More finds a smaller overlap between two files, and takes more room for each."""
MAX_QUOTE_ROWS = 2 * MAX_QUANTITY
"""The most rows of one quote in a file: a sale and a refund for each item."""

Digest = Annotated[str, Field(pattern="^[0-9a-f]{1,32}$")]
Mark = Literal["transaction", "passenger", "time"]
Overlap = Literal["overlaps", "extends", "separate"]
"""How a file stands to an earlier one: it shares sales with it, has all its refunds, or is of another period."""
RefundsAre = Literal["new", "repeated"]


class Refund(Document):
    """One row that gives something back."""

    items: int | None = Field(default=None, ge=1, le=MAX_QUANTITY, description="How many came back, if it says so.")
    amount: Decimal | None = Field(default=None, ge=0, lt=MAX_MARKUP, description="For each item, or for them all.")
    times: int = Field(default=1, ge=1, le=MAX_QUANTITY, description="Without `items`, how many the amount is for.")
    marks: dict[Mark, Digest] = Field(default={}, description="Hashes of the cells that tell it from other refunds.")
    beside_sale: bool = Field(default=False, description="Whether its file also has the quote's sale.")

    @property
    def size(self) -> tuple[int | None, Decimal | None, int]:
        return self.items, self.amount, self.times


class QuoteRefunds(Document):
    """All the refund rows that one file has for a quote."""

    quote_id: str = Field(pattern=QUOTE_ID_PATTERN)
    refunds: list[Refund] = Field(min_length=1, max_length=MAX_QUOTE_ROWS)
    reported_at: datetime | None = Field(default=None, description="That of the latest.")
    sold: int | None = Field(
        default=None, ge=1, le=MAX_QUANTITY, description="The quantity that they imply, if no sale has been reported."
    )
    accepted: bool = Field(default=False, description="Whether they then report that sale as accepted.")


class FileSample(Document):
    """Enough of a file to tell whether a later one repeats it. The samples are the last digits of quote ids."""

    key: Digest = Field(description="A hash of its path and its rows.")
    path: Digest
    refund_rows: int
    sold: list[Digest] = Field(max_length=SAMPLED_QUOTES)
    refunded: list[Digest] = Field(max_length=SAMPLED_QUOTES)


class FileSamples(Document):
    """The files from which some quotes' refunds were loaded."""

    files: list[FileSample]


class FileRefunds(Document):
    """Some of a file's refunds."""

    file: FileSample
    quotes: list[QuoteRefunds]
    overlaps: dict[Digest, Overlap] = Field(default={}, description="By an earlier file's key, where it is known.")
    refunds_are: RefundsAre | None = Field(default=None, description="What a row is if an earlier file has its like.")


class RefundCounts(Document):
    """What became of refund rows."""

    repeated: int = Field(default=0, description="Rows that had been loaded before.")
    further: int = Field(default=0, description="Rows taken as new, though only its file tells each from an earlier.")
    excessive: int = Field(default=0, description="Quotes of which more has been given back than was sold.")
    unchecked: int = Field(default=0, description="Quotes that the log lacks, with a refund that only has an amount.")
    unclear: list[str] = Field(default=[], description="Quotes whose rows were left out: they may be new or repeated.")


class LoadedRefund(Document):
    """A refund, with the key of the first file that had it. That never changes, so a reload decides as the load did."""

    refund: Refund
    file: str


class Matched(NamedTuple):
    refunds: list[LoadedRefund]
    """All that the quote now has."""
    repeated: int
    further: int
    """The new ones that no mark tells from an earlier one."""


def match_refunds(rows: Sequence[Refund], loaded: Sequence[LoadedRefund], load: FileRefunds) -> Matched | None:
    """Pair a file's refunds of one quote with those loaded before, and add the rest. None if that takes a guess."""
    free = sorted(loaded, key=lambda old: old.file != load.file.key)
    paired: list[LoadedRefund] = []
    new = list(rows)
    for exactly in True, False:  # So that a corrected row does not take the place of one that is unchanged.
        for row in list(new):
            alike = (old for old in free if not exactly or (old.refund.size, old.refund.marks) == (row.size, row.marks))
            if old := next((old for old in alike if _is_same(row, old, load)), None):
                free.remove(old)
                new.remove(row)
                paired.append(LoadedRefund(refund=row, file=old.file))
    if any(_is_same(row, old, load) is None for row in new for old in free):
        return None
    further = sum(any(old.refund.marks.keys().isdisjoint(row.marks) for old in free) for row in new)
    added = [LoadedRefund(refund=row, file=load.file.key) for row in new]
    return Matched([*free, *paired, *added], len(paired), further)


def _is_same(row: Refund, old: LoadedRefund, load: FileRefunds) -> bool | None:
    """Whether a row is an earlier refund, perhaps corrected. None if nothing says."""
    shared = row.marks.keys() & old.refund.marks.keys()
    # Two files with the sale both tell the quote's story from its start, and may be dated by when they were made.
    retold = row.beside_sale and old.refund.beside_sale
    if any(row.marks[mark] != old.refund.marks[mark] for mark in shared if not (retold and mark == "time")):
        return False
    overlap = load.overlaps.get(old.file)
    if retold or old.file == load.file.key or overlap == "overlaps" or shared - {"passenger"}:
        return True
    # With another amount, it may be the rest of that passenger's price.
    if load.refunds_are == "repeated" or (row.size == old.refund.size and (shared or overlap == "extends")):
        return True
    return False if overlap == "separate" or load.refunds_are == "new" else None
