"""What reading a log has to tell its owner: bad cells, and whatever was left out or taken as blank."""

from dataclasses import dataclass, field

import polars as pl

from policy_store.errors import InputError
from trainer.tables.batch import Batch

_SHOWN_CHARACTERS = 40


class BadCellsError(InputError):
    """Some cells make no sense in their columns."""


@dataclass
class Tally:
    """The first cell and the count of each kind, so that one reading tells the analyst everything."""

    _kinds: dict[tuple[str, str], tuple[str, int]] = field(default_factory=dict)

    def add(self, batch: Batch, column: str, which: pl.Series, remark: str) -> None:
        rows = which.arg_true()
        if rows.is_empty():
            return
        value = batch.text(column)[rows[0]]
        shown = f'"{value[:_SHOWN_CHARACTERS]}"' if value else "a blank"
        cell = f'{batch.file}, {batch.unit} {batch.lines[rows[0]]}, column "{column}": {shown} {remark}'
        first, count = self._kinds.get((column, remark), (cell, 0))
        self._kinds[column, remark] = first, count + len(rows)

    def lines(self) -> list[str]:
        return [f"{first} ({count:,} such {_rows(count)})." for first, count in self._kinds.values()]


@dataclass
class Findings:
    faults: Tally = field(default_factory=Tally)
    bad_rows: int = 0
    remarks: Tally = field(default_factory=Tally)
    reader_notes: list[str] = field(default_factory=list)

    def refuse_bad_rows(self, cure: str = "Correct them, or pass --skip-bad-rows to leave them out.") -> None:
        if faults := self.faults.lines():
            raise BadCellsError("\n".join([*faults, cure]))

    def notes(self) -> tuple[str, ...]:
        skipped = [f"Left out {self.bad_rows:,} bad {_rows(self.bad_rows)}."] if self.bad_rows else []
        return (*dict.fromkeys(self.reader_notes), *self.remarks.lines(), *skipped, *self.faults.lines())


def _rows(count: int) -> str:
    return "row" if count == 1 else "rows"
