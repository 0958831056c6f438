"""What is wrong with a table, gathered so that its author can correct several rows in one go."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from policy_store.errors import InputError

_MOST_LISTED = 20
_MOST_ROWS_NAMED = 10


@dataclass
class Problems:
    file: str
    found: list[str] = field(default_factory=list)

    def add(self, rows: Iterable[int], problem: str) -> None:
        """Rows are numbered as a spreadsheet shows them. One problem too many ends the search."""
        if len(self.found) == _MOST_LISTED:
            self.found.append("There are more.")
            self.refuse()
        numbers = [str(row) for row in sorted(set(rows))]
        if len(numbers) > _MOST_ROWS_NAMED:
            numbers[_MOST_ROWS_NAMED - 1 :] = [f"{len(numbers) - _MOST_ROWS_NAMED + 1} more"]
        *others, last = numbers
        place = f"Rows {', '.join(others)} and {last}" if others else f"Row {last}"
        self.found.append(f"{place}: {problem}" + ("" if problem.endswith("?") else "."))

    def refuse(self) -> None:
        if self.found:
            raise InputError("\n  ".join([f"{self.file} was not imported.", *self.found]))
