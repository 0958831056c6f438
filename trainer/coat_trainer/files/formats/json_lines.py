"""Reader for JSON Lines, with one object for each row."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import polars as pl

from coat_store.errors import InputError
from coat_store.text.values import header_key
from coat_trainer.files.batch import BATCH_CELLS, RowBatch, spelling_key
from coat_trainer.files.layout import MAX_COLUMNS
from coat_trainer.files.text_blocks import TextBlock, read_blocks
from coat_trainer.files.typed_values import text_and_types
from coat_trainer.files.unpacking import File


def json_batches(file: File, encoding: str | None, on_malformed_line: Callable[[str], None]) -> Iterator[RowBatch]:
    """Yield a batch for each block of lines. Every batch has a column for every key in the file."""
    column_by_key = _discover_columns(file, encoding, on_malformed_line)
    names = list(dict.fromkeys(column_by_key.values()))
    for block in _pieces(read_blocks(file, encoding), BATCH_CELLS // max(len(names), 1)):
        rows = {}
        for line, row in _parse_lines(block):
            if row is None:
                continue
            if len(renamed := {column_by_key[key]: value for key, value in row.items()}) < len(row):
                on_malformed_line(f"{file}, line {line}: two keys differ only in case or spacing. Rename one.")
            else:
                rows[line] = renamed
        present = set().union(*rows.values())
        columns = {name: [row.get(name) for row in rows.values()] for name in names if name in present}
        try:
            text, native = text_and_types(columns)
        except (UnicodeError, TypeError) as error:
            raise InputError(f"{file} holds a value that is not valid text ({error}). Export it again.") from error
        blanks = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
        text = pl.DataFrame({name: text.get_column(name) if name in present else blanks for name in names})
        yield RowBatch(str(file), text, pl.Series(list(rows), dtype=pl.Int64), "line", native=native, notes=block.notes)


def _pieces(blocks: Iterable[TextBlock], lines: int) -> Iterator[TextBlock]:
    """Yield the blocks in pieces of at most so many lines, since short lines may still have many columns."""
    for block in blocks:
        texts = block.text.splitlines(keepends=True)
        for start in range(0, len(texts), lines):
            yield TextBlock(b"".join(texts[start : start + lines]), block.line + start, () if start else block.notes)


def _discover_columns(file: File, encoding: str | None, on_malformed_line: Callable[[str], None]) -> dict[str, str]:
    """Map each key in the file to its column name, merging those with one `header_key` unless a row has both.

    This takes a separate pass over the file, because a key that is usually absent may first appear late. Lines
    that hold no object are reported here, so that a file of them is refused at the first.
    """
    keys: dict[str, object] = {}
    for block in read_blocks(file, encoding):
        for line, row in _parse_lines(block):
            if row is None:
                on_malformed_line(f"{file}, line {line} is not a JSON object. Write one whole object on each line.")
            keys.update(row or {})
            if len(keys) > MAX_COLUMNS:
                raise InputError(
                    f"{file}, line {line}: over the limit of {MAX_COLUMNS:,} keys so far. Give every row the same keys."
                )
    has_variants = len(set(map(header_key, keys))) < len(keys)
    distinct = _keys_shared_within_a_row(file, encoding) if has_variants else set()
    names: dict[tuple[str, str], str] = {}
    return {
        key: names.setdefault((header_key(key), spelling_key(key) if header_key(key) in distinct else ""), key.strip())
        for key in keys
    }


def _keys_shared_within_a_row(file: File, encoding: str | None) -> set[str]:
    """Return each `header_key` that two keys of one row have."""
    shared: set[str] = set()
    for block in read_blocks(file, encoding):
        for keys in {tuple(row) for _, row in _parse_lines(block) if row}:
            shared.update(key for key, count in Counter(map(header_key, keys)).items() if count > 1)
    return shared


def _parse_lines(block: TextBlock) -> Iterator[tuple[int, dict[str, object] | None]]:
    """Yield the line number and the parsed object of each non-blank line, or None if it holds no object."""
    for line, text in enumerate(block.text.decode().split("\n"), block.line):
        if not text.strip():
            continue
        try:
            # Unlike orjson, the standard parser accepts the NaN that Python writes and keeps big integers exact.
            row = json.loads(text)
        except (ValueError, RecursionError):
            row = None
        yield line, row if isinstance(row, dict) else None
