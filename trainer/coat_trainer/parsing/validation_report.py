"""The validation report of a log: its invalid cells, and what was left out or read as blank."""

from dataclasses import dataclass, field

import polars as pl

from coat_store.errors import InputError
from coat_trainer.files.batch import RowBatch

_SHOWN_CHARACTERS = 40


class BadCellsError(InputError):
    """Some cells are invalid for their columns."""


@dataclass
class CellCounts:
    """The count and the first example of each problem in each column.

    Problems are collected rather than raised, so that one pass reports them all.
    """

    _problems: dict[tuple[str, str], tuple[str, int]] = field(default_factory=dict)

    def add(self, batch: RowBatch, column: str, mask: pl.Series, remark: str) -> None:
        """Record the problem `remark` for the cells of `column` that `mask` selects."""
        rows = mask.arg_true()
        if rows.is_empty():
            return
        value = batch.text(column)[rows[0]]
        shown = f'"{value[:_SHOWN_CHARACTERS]}"' if value else "a blank"
        cell = f"{batch.place(rows[0], column)}: {shown} {remark}"
        first, count = self._problems.get((column, remark), (cell, 0))
        self._problems[column, remark] = first, count + len(rows)

    def lines(self) -> list[str]:
        """Return a message for each problem, with its first cell and its count."""
        return [f"{first} ({counted(count, 'such row')})." for first, count in self._problems.values()]


@dataclass
class ValidationReport:
    """The errors and warnings collected while a table is parsed."""

    errors: CellCounts = field(default_factory=CellCounts)
    """Invalid cells. Each makes its row bad."""
    bad_rows: int = 0
    warnings: CellCounts = field(default_factory=CellCounts)
    """Cells that were accepted under an assumption, such as N/A read as a blank."""
    reader_notes: list[str] = field(default_factory=list)
    weights_sought: bool = False
    """Whether some sales and refusals have been searched for a column of weights that the config lacks."""

    def refuse_bad_rows(self, cure: str = "Correct them, or pass --skip-bad-rows to leave them out.") -> None:
        """Raise `BadCellsError` if any cell was invalid, listing every problem and then `cure`."""
        if errors := self.errors.lines():
            raise BadCellsError("\n".join([*dict.fromkeys(self.reader_notes), *errors, cure]))

    def notes(self) -> tuple[str, ...]:
        """Return the messages for the user: the reader's notes, the warnings, and the rows skipped with the reasons."""
        skipped = [f"Left out {counted(self.bad_rows, 'bad row')}."] if self.bad_rows else []
        return (*dict.fromkeys(self.reader_notes), *self.warnings.lines(), *skipped, *self.errors.lines())


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
