"""Detection of a row of units, such as `USD`, `days` and `(h)`, between a table's header and its data."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from babel.numbers import is_currency

from coat_store.text.values import is_blank
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.layout import SAMPLE_ROWS

_UNIT = re.compile(
    r"[01] ?= ?[a-z]+([,;/ ]+[01] ?= ?[a-z]+)?|[01]/[01]"
    r"|%|#|'?000s?|1,?000s?|[dhms]|k[gm]|lbs?|mi|nm|pp|pct|percent(age)?|pax|pcs|qty|nr|no\.|ratio|share|rate"
    r"|(sec|second|min|minute|hr|hour|day|night|wk|week|month|yr|year|mile|point|cent|dollar|euro|pound|unit|seat|bag"
    r"|booking|passenger|person|thousand|million)s?|count|number|integer|int|float|decimal|amount|currency|money|yen"
    r"|bool|boolean|flag|date|time|text|string|code|id|[ymdhs]{2,4}([-/.: ]w?[ymdhsw]{2,4})+"
    r"|tage?|std|stunden|jours?|heures?|días?|dias?|horas?|giorni|kr|zł|kč|円|元|日|人|分|時間"
)
_UNIT_JOINER = re.compile(r"/|\s+")
_BRACKETED = re.compile(r"[(\[][^\d()\[\]]*[)\]]")
_NO_UNIT = {"-", "\N{EN DASH}", "\N{EM DASH}"}
_DIGIT = re.compile(r"\d")
_CODE = re.compile(r"(?=.*[A-Z])[A-Z0-9]+(-[A-Z0-9]+)*")


def drop_units_row(batches: Iterable[RowBatch]) -> Iterator[RowBatch]:
    """Yield one file's batches without the first row, if it gives units. They are kept as each batch's `units`."""
    units: dict[str, str] | None = None
    for batch in batches:
        if units is None and len(batch):
            units = _units(batch.slice(0, SAMPLE_ROWS))
            if units:
                shown = ", ".join(dict.fromkeys(units.values()))
                note = f"{batch.file}: left out a row of units at {batch.unit} {batch.lines[0]} ({shown})."
                yield replace(batch.slice(1, len(batch)).with_notes(note), units=units)
                continue
        yield replace(batch, units=units or {})


def _units(sample: RowBatch) -> dict[str, str]:
    """Return the first row's filled cells by column if it is a row of units, and otherwise nothing.

    Such a row holds no figure, no value that recurs below it and no code like those below it, and at least half of what
    it has above columns of figures are known units. So a row of data with one stray `USD` is kept, to be reported as
    bad. A row of nothing but dashes says that no column has a unit.
    """
    filled_cells = {name: cell for name in sample.rows.columns if (cell := sample.text(name)[0])}
    if sample.rows.width > 1 and set(filled_cells.values()) <= _NO_UNIT:
        return filled_cells
    cells, over_figures = {}, []
    for name in sample.rows.columns:
        first, *below = sample.text(name)
        if is_blank(first):
            continue
        known = _is_unit(first)
        if not known and (_DIGIT.search(first) or first in below):
            return {}
        filled = [cell for cell in below if not is_blank(cell)]
        if _CODE.fullmatch(first) and _most(filled, partial(_is_code_of_length, len(first))):
            return {}
        if first not in below and _most(filled, _is_figure):
            over_figures.append(known)
        cells[name] = first
    return cells if over_figures and 2 * sum(over_figures) >= len(over_figures) else {}


def _most(cells: Sequence[str], test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, cells)) > len(cells)


def _is_code_of_length(length: int, cell: str) -> bool:
    return len(cell) == length and _CODE.fullmatch(cell) is not None


def _is_figure(cell: str) -> bool:
    """Whether a cell has digits and is no code, such as the seat `12A` or the carrier `B6`."""
    return bool(_DIGIT.search(cell)) and not _CODE.fullmatch(cell)


def _is_unit(cell: str) -> bool:
    """Whether a cell is made of known units and currencies, as `in EUR per seat` is.

    In brackets one known word is enough: `(days before departure)` is a unit, and the placeholder `(not set)` is not.
    """
    text = unicodedata.normalize("NFKC", cell).casefold()
    bare = text.strip("()[] ")
    if _UNIT.fullmatch(bare) or (bare != text and bare in _NO_UNIT):
        return True
    words = [word for word in _UNIT_JOINER.split(bare) if word not in {"", "in", "per", "of"}]
    known = [bool(_UNIT.fullmatch(word.rstrip("."))) or _is_money(word) for word in words]
    return any(known) and (all(known) or _BRACKETED.fullmatch(text) is not None)


def _is_money(word: str) -> bool:
    """Whether a word is a currency's code or sign, such as `usd` or `us$`."""
    return is_currency(word.upper()) or (unicodedata.category(word[-1]) == "Sc" and not _DIGIT.search(word))
