"""Writes offers exported from the quote log to a CSV or Parquet file."""

import csv
import filecmp
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path

from coat_store.errors import InputError
from coat_trainer.files.atomic_write import output_suffix, staged
from coat_trainer.files.formulas import FORMULA_START, as_text

# Rows held in memory at once while writing Parquet. Fewer save memory, and make more temporary files.
_PART_ROWS = 50_000
# One search of the joined row clears most rows, in far less time than a match of each cell.
_SIGN_AT_START = re.compile("\0" + FORMULA_START)


class NoOffersError(InputError):
    """An export with no offers would have replaced a file."""


def write_offers(header: Sequence[str], rows: Iterable[Sequence[str]], out: Path) -> None:
    """Write the rows to `out` atomically, in the format that its suffix names.

    With no rows the file is a bare header, and raises `NoOffersError` rather than replace anything else.
    """
    writers = {".csv": _write_csv, ".parquet": _write_parquet}
    write = writers[output_suffix(out, writers)]
    remaining = iter(rows)
    first = list(islice(remaining, 1))
    with staged(out) as draft:
        write(header, chain(first, remaining), draft)
        if not first and out.exists() and out.stat().st_size and not filecmp.cmp(draft, out, shallow=False):
            raise NoOffersError(f"There is no offer to export, so {out} is left as it was.")


def _write_csv(header: Sequence[str], rows: Iterable[Sequence[str]], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(map(_without_formulas, chain([header], rows)))


def _without_formulas(row: Sequence[str]) -> Sequence[str]:
    """The row with a space before any text that a spreadsheet would run as a formula. Training strips it."""
    if not _SIGN_AT_START.search("\0" + "\0".join(row)):
        return row
    return list(map(as_text, row))


def _write_parquet(header: Sequence[str], rows: Iterable[Sequence[str]], file: Path) -> None:
    """Write the rows as text columns, through temporary part files so that memory stays bounded."""
    import polars as pl

    schema, remaining = dict.fromkeys(header, pl.String), iter(rows)
    parts: list[Path] = []
    while (chunk := list(islice(remaining, _PART_ROWS))) or not parts:
        parts.append(file.with_name(f"{len(parts)}.part"))
        pl.DataFrame(chunk, schema=schema, orient="row").write_parquet(parts[-1], compression="lz4")
    pl.scan_parquet(parts, glob=False).sink_parquet(file)
