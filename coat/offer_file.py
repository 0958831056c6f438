"""Writing an exported offer log to a file."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path

from trainer.staging import output_suffix, staged

_PART_ROWS = 50_000
_FORMULA = re.compile(r"[=+@]|-(?![0-9.]+(e[-+]?[0-9]+)?$)")


def write_offers(header: Sequence[str], rows: Iterable[list[str]], out: Path) -> None:
    """The file arrives whole or not at all."""
    writers = {".csv": _write_csv, ".parquet": _write_parquet}
    write = writers[output_suffix(out, writers)]
    with staged(out) as draft:
        write(header, rows, draft)


def _write_csv(header: Sequence[str], rows: Iterable[list[str]], file: Path) -> None:
    # A leading space keeps a spreadsheet from running a caller's text as a formula, and training strips it.
    guarded = ([f" {cell}" if _FORMULA.match(cell) else cell for cell in row] for row in rows)
    with file.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(chain([header], guarded))


def _write_parquet(header: Sequence[str], rows: Iterable[list[str]], file: Path) -> None:
    import polars as pl

    schema, remaining = dict.fromkeys(header, pl.String), iter(rows)
    parts: list[Path] = []
    while (some := list(islice(remaining, _PART_ROWS))) or not parts:
        parts.append(file.with_name(f"{len(parts)}.part"))
        pl.DataFrame(some, schema=schema, orient="row").write_parquet(parts[-1], compression="lz4")
    pl.scan_parquet(parts, glob=False).sink_parquet(file)
