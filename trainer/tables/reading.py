"""From a source to batches of rows. A file's format is known by its content, whatever its name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from trainer.config.file import FileSettings
from trainer.tables.batch import Batch
from trainer.tables.decoding import Block, read_blocks
from trainer.tables.delimited import delimited_batches
from trainer.tables.json_lines import json_batches
from trainer.tables.layout import column_names, without_margins
from trainer.tables.source import Source
from trainer.tables.workbook import sheet_batch

BATCH_ROWS = 250_000

_PARQUET_MAGIC = b"PAR1"
_ZIP_MAGIC = b"PK\x03\x04"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"')


def read_batches(source: Source | str | Path, batch_rows: int = BATCH_ROWS) -> Iterator[Batch]:
    """The source's rows in order, at most `batch_rows` at a time. A source without rows is an error.

    No batch is empty, and each note comes once, on a batch near the place that it describes.
    """
    source = source if isinstance(source, Source) else Source(source)
    held: Batch | None = None
    notes: tuple[str, ...] = ()
    for whole in _source_batches(source, batch_rows):
        notes += whole.notes
        for start in range(0, len(whole), batch_rows):
            if held is not None:
                yield held
            held, notes = replace(whole.slice(start, batch_rows), notes=notes), ()
    if held is None:
        raise InputError(f"{source} has no rows. Give a table with a header and at least one row.")
    yield held.noting(*notes)


def _source_batches(source: Source, batch_rows: int) -> Iterator[Batch]:
    if source.is_database:
        from trainer.tables.query import query_batches  # Here, so that reading a file does not load SQLAlchemy.

        yield from query_batches(source)
        return
    for file in source.files():
        try:
            yield from _file_batches(file, source.settings, batch_rows)
        except OSError as error:
            raise InputError(f"{file}: {error.strerror or error}. Give the path of a table or a folder.") from error


def _file_batches(file: Path, settings: FileSettings, batch_rows: int) -> Iterator[Batch]:
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is a pipe or a device, which cannot be read twice. Save its rows to a file.")
    with file.open("rb") as stream:
        magic = stream.read(len(_PARQUET_MAGIC))
    if magic == _OLD_OFFICE_MAGIC:
        raise InputError(f"{file} is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if magic == _PARQUET_MAGIC:
        return _parquet_batches(file, batch_rows)
    if magic == _ZIP_MAGIC:
        return without_margins([sheet_batch(file, settings)])
    blocks = read_blocks(file, settings.encoding)
    first = next(blocks, Block(b"", 1))
    if _JSON_START.match(first.text):
        return json_batches(file, settings.encoding)
    return without_margins(delimited_batches(str(file), first, blocks, settings))


def _parquet_batches(file: Path, batch_rows: int) -> Iterator[Batch]:
    start = 1
    try:
        for rows in pl.scan_parquet(file, glob=False).collect_batches(chunk_size=batch_rows):
            rows.columns = column_names(str(file), rows.columns)
            yield Batch(str(file), rows, pl.int_range(start, start + len(rows), eager=True), "row")
            start += len(rows)
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged Parquet ({reason}). Export it again.") from error
