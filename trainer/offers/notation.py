"""Which decimal mark and date order each column uses, decided on evidence from anywhere in the source.

Rows stream past once. Only when a cell reads two ways, and its batch holds no clue, does a second reader look ahead.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from policy_store.errors import InputError
from trainer.config.file import FileSettings
from trainer.offers.dates import read_days
from trainer.offers.numbers import plain_numbers, read_numbers
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches
from trainer.tables.source import Source


class AmbiguityError(InputError):
    """A column reads two ways, and only the config can say which is meant."""

    def __init__(self, doubt: str, key: str, answers: Sequence[str]) -> None:
        super().__init__(doubt, key, answers)
        self.doubt, self.key, self.answers = doubt, key, answers

    def __str__(self) -> str:
        choices = " or ".join(f'{self.key} = "{answer}"' for answer in self.answers)
        return f"{self.doubt} Set {choices} under [file] in the config."


@dataclass(frozen=True)
class _Question:
    key: str
    """In the config's `[file]` table."""
    answers: tuple[str, str]
    read: Callable[[pl.Series, Any], pl.Series]
    telling: str
    """Matches every cell whose reading may depend on the answer."""
    doubt: str

    def telling_cells(self, batch: Batch, column: str) -> pl.Series:
        cells = batch.text(column).filter(~batch.typed(column))
        return cells.filter(cells.str.contains(self.telling))

    def vote(self, batch: Batch, column: str) -> str | None:
        """The answer under which more of the cells make sense."""
        cells = self.telling_cells(batch, column)
        first, second = (self.read(cells, answer).count() for answer in self.answers)
        return None if first == second else self.answers[second > first]

    def doubtful_row(self, batch: Batch, column: str) -> int | None:
        if self.telling_cells(batch, column).is_empty():
            return None
        first, second = (self.read(batch.text(column), answer) for answer in self.answers)
        rows = (first.ne_missing(second) & ~batch.typed(column)).arg_true()
        return rows[0] if len(rows) else None


_DECIMAL = _Question("decimal", (".", ","), read_numbers, "[.,]", "may have a decimal mark or a thousands separator")
_DATE_ORDER = _Question(
    "date_order", ("dmy", "mdy"), read_days, r"^[^0-9]*[0-9]{1,2}[^0-9]", "may have the day first or the month first"
)


@dataclass
class Notation:
    """Reads the numbers and dates of one source's batches. A cell that is neither, or blank, comes back null."""

    settings: FileSettings = field(default_factory=FileSettings)
    look_ahead: Callable[[], Iterable[Batch]] = tuple
    number_columns: Sequence[str] = ()
    """A column with no clue of its own follows these, if they agree."""
    _answers: dict[tuple[str, str, str | None], str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, number_columns: Iterable[str] = ()) -> "Notation":
        return cls(source.settings, lambda: read_batches(source), tuple(number_columns))

    def numbers(self, batch: Batch, column: str) -> pl.Series:
        stored = batch.cells(column)
        # Narrower floats go by their text, so that 0.1 stays 0.1.
        if stored.dtype.is_integer() or stored.dtype == pl.Float64:
            return plain_numbers(stored)
        cells, typed = batch.text(column), batch.typed(column)
        if typed.all():
            return plain_numbers(cells)
        numbers = _DECIMAL.read(cells, self.settings.decimal or self._answer(_DECIMAL, batch, column))
        return plain_numbers(cells).zip_with(typed, numbers) if typed.any() else numbers

    def days(self, batch: Batch, column: str) -> pl.Series:
        """Since 1970."""
        stored = batch.cells(column)
        if stored.dtype in (pl.Date, pl.Datetime):
            return stored.dt.date().cast(pl.Int32)
        return _DATE_ORDER.read(
            batch.text(column), self.settings.date_order or self._answer(_DATE_ORDER, batch, column)
        )

    def _answer(self, question: _Question, batch: Batch, column: str) -> str:
        # Files with different separators come from different programs, so each kind answers for itself.
        key = (question.key, column, batch.separator)
        if key not in self._answers:
            row = question.doubtful_row(batch, column)
            if row is None:
                return question.answers[0]
            answer = question.vote(batch, column) or self._search(question, batch, column)
            self._answers[key] = answer or _assume(question, batch, column, row)
        return self._answers[key]

    def _search(self, question: _Question, like: Batch, column: str) -> str | None:
        others: dict[str, str | None] = dict.fromkeys(self.number_columns if question is _DECIMAL else ())
        for batch in self.look_ahead():
            if batch.separator != like.separator:
                continue
            if batch.find(column) and (answer := question.vote(batch, column)):
                return answer
            others |= {name: vote or question.vote(batch, name) for name, vote in others.items() if batch.find(name)}
        votes = set(others.values()) - {None}
        return votes.pop() if len(votes) == 1 else None


def _assume(question: _Question, batch: Batch, column: str, row: int) -> str:
    """With no clue anywhere, 1.234 is as a program would write it, unless the separator hints at another locale."""
    if question is _DECIMAL and batch.separator in (None, ","):
        has_comma = batch.text(column).str.contains(",", literal=True)
        if not has_comma.any():
            return "."
    raise AmbiguityError(
        f'{batch.file}, {batch.unit} {batch.lines[row]}, column "{column}": "{batch.text(column)[row]}" '
        f"{question.doubt}, and no other cell tells which.",
        question.key,
        question.answers,
    )
