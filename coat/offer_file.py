"""Writing an exported offer log to a file."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from policy_store.errors import InputError

_PART_ROWS = 50_000
_FORMULA = re.compile(r"[=+@]|-(?![0-9.]+(e[-+]?[0-9]+)?$)")


def write_offers(header: Sequence[str], rows: Iterable[list[str]], out: Path) -> None:
    """The file arrives whole or not at all."""
    write = {".csv": _write_csv, ".parquet": _write_parquet}.get(out.suffix.lower())
    if write is None or out.is_dir():
        raise InputError(f"{out} is not a .csv or .parquet file. Give --out a file name that ends in one of them.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to hold {out.name}. Create it, or change --out.")
    with TemporaryDirectory(dir=out.parent, prefix=".coat-") as scratch:
        staged = Path(scratch, out.name)
        write(header, rows, staged)
        staged.replace(out)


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
