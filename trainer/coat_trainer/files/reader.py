"""The entry point for reading tables. A file's format is detected from its content, not from its name."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from coat_store.errors import InputError
from coat_store.policy.kept_columns import TRACING_COLUMNS
from coat_trainer.config.file import FileSettings
from coat_trainer.files.batch import RowBatch, refusing_panics
from coat_trainer.files.copies import Copies
from coat_trainer.files.formats.delimited import delimited_batches
from coat_trainer.files.formats.json_lines import json_batches
from coat_trainer.files.formats.parquet import PARQUET_MAGIC, parquet_batches
from coat_trainer.files.formats.xlsx.sheet import sheet_batch
from coat_trainer.files.layout import drop_empty_and_total_rows
from coat_trainer.files.source import TableSource, refuse_line
from coat_trainer.files.text_blocks import TextBlock, read_blocks
from coat_trainer.files.units_row import drop_units_row
from coat_trainer.files.unpacking import ZIP_MAGIC, File, first_bytes

BATCH_ROWS = 250_000
"""Larger batches spread the fixed cost of each Polars call, and take more memory."""

_EXPORT_SETTINGS = FileSettings(encoding="utf-8", separator=",", header_line=1)
_TAR_MAGIC_AT, _TAR_MAGICS = 257, (b"ustar\x0000", b"ustar  \0")
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"')


class NoRowsError(InputError):
    """A table has a header and nothing below it."""


def read_batches(source: TableSource | str | Path, batch_rows: int = BATCH_ROWS) -> Iterator[RowBatch]:
    """Yield the source's rows in order, at most `batch_rows` at a time.

    No batch is empty. Each note appears once, on a batch near the rows that it describes.

    Raises:
        InputError: The source cannot be read, is malformed or has no rows.
    """
    source = source if isinstance(source, TableSource) else TableSource(source)
    pending: RowBatch | None = None
    notes: list[str] = []
    for batch in _source_batches(source, batch_rows, notes.extend):
        notes += batch.notes
        for start in range(0, len(batch), batch_rows):
            if pending is not None:
                yield pending
            pending = replace(batch.slice(start, batch_rows), notes=tuple(notes))
            notes.clear()
    if pending is None:
        raise NoRowsError(f"{source} has no rows. Give a table with a header and at least one row.")
    yield pending.with_notes(*notes)


def _source_batches(
    source: TableSource, batch_rows: int, on_notes: Callable[[Iterable[str]], None]
) -> Iterator[RowBatch]:
    """Yield the batches of the query, or of each file in turn. They may be empty or of any size."""
    if source.is_database:
        # Imported lazily, so that reading a file does not load SQLAlchemy.
        from coat_trainer.files.formats.sql_query import query_batches

        yield from query_batches(source)
        return
    # Comparing two files reads them again, which must not report their malformed lines again.
    quiet = source if source.on_malformed_line is refuse_line else replace(source, on_malformed_line=lambda _: None)
    copies = Copies(lambda file: _file_batches(file, quiet, batch_rows))
    try:
        listing = source.listing()
        tables = listing.tables()
        for file in tables:
            batches = _file_batches(file, source, batch_rows)
            yield from copies.unless_copy(file, batches) if len(tables) > 1 else batches
    except OSError as error:
        place = error.filename or source
        raise InputError(f"{place}: {error.strerror or error}. Give the path of a table or a folder.") from error
    on_notes([*listing.notes(), *copies.notes])


def _file_batches(file: File, source: TableSource, batch_rows: int) -> Iterator[RowBatch]:
    with refusing_panics(str(file), "Save the table as CSV"):
        yield from _format_batches(file, source, batch_rows)


def _format_batches(file: File, source: TableSource, batch_rows: int) -> Iterable[RowBatch]:
    """Detect a file's format from its first bytes, and return the batches of that format's reader."""
    settings = source.settings
    if isinstance(file, Path) and file.exists() and not file.is_file():
        raise InputError(f"{file} is a pipe or a device, which cannot be read twice. Save its rows to a file.")
    start = first_bytes(file, _TAR_MAGIC_AT + len(_TAR_MAGICS[0]))
    if start.startswith(_OLD_OFFICE_MAGIC):
        raise InputError(f"{file} is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if start[_TAR_MAGIC_AT:] in _TAR_MAGICS:
        raise InputError(f"{file} is a tar archive. Unpack it into a folder, or make it a zip archive.")
    if start.startswith(PARQUET_MAGIC):
        return parquet_batches(file, batch_rows)
    if start.startswith(ZIP_MAGIC):
        return drop_units_row([sheet_batch(file, settings, exact=source.exact)])
    if settings != FileSettings() and _is_export(file):
        settings = _EXPORT_SETTINGS
    blocks = read_blocks(file, settings.encoding)
    first = next(blocks, TextBlock(b"", 1))
    if _JSON_START.match(first.text):
        return json_batches(file, settings.encoding, source.on_malformed_line)
    batches = delimited_batches(str(file), first, blocks, settings, source.on_malformed_line)
    return drop_units_row(drop_empty_and_total_rows(batches))


def _is_export(file: File) -> bool:
    """Whether a file is a CSV as `coat log export` wrote it, to which the settings for other files do not apply."""
    try:
        first = next(read_blocks(file, _EXPORT_SETTINGS.encoding), TextBlock(b"", 1))
    except InputError:
        return False
    return set(TRACING_COLUMNS) <= set(first.text.partition(b"\n")[0].decode().split(","))
