"""Telling a refund that is loaded again from a further refund of the same quote."""

from collections.abc import Sequence
from typing import NamedTuple

from coat_store.document import Document
from coat_store.quote_log.refunds.records import FileRefunds, Refund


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
