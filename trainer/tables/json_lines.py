"""JSON Lines: one object for each row."""

import json
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from trainer.tables.batch import Batch, header_key
from trainer.tables.decoding import Block, read_blocks
from trainer.tables.objects import text_and_types

MAX_KEYS = 1_000


def json_batches(file: Path, encoding: str | None) -> Iterator[Batch]:
    spellings = _spellings(file, encoding)
    for block in read_blocks(file, encoding):
        rows = {line: _respelled(row, spellings, f"{file}, line {line}") for line, row in _objects(file, block)}
        columns = {name: [row.get(name) for row in rows.values()] for name in dict.fromkeys(spellings.values())}
        try:
            text, native = text_and_types(columns)
        except (UnicodeError, TypeError) as error:
            raise InputError(f"{file} holds a value that is not valid text ({error}). Export it again.") from error
        yield Batch(str(file), text, pl.Series(list(rows), dtype=pl.Int64), "line", native=native, notes=block.notes)


def _spellings(file: Path, encoding: str | None) -> dict[str, str]:
    """The column of each key. It takes a pass of its own, since a key that is often blank may first appear late."""
    keys: dict[str, object] = {}
    for block in read_blocks(file, encoding):
        for line, row in _objects(file, block):
            keys.update(row)
            if len(keys) > MAX_KEYS:
                raise InputError(f"{file}, line {line}: over {MAX_KEYS:,} keys so far. Give every row the same keys.")
    names: dict[str, str] = {}
    return {key: names.setdefault(header_key(key), key.strip()) for key in keys}


def _respelled(row: dict[str, object], spellings: dict[str, str], place: str) -> dict[str, object]:
    respelled = {spellings[key]: value for key, value in row.items()}
    if len(respelled) < len(row):
        raise InputError(f"{place}: two keys differ only in case or spacing. Rename one.")
    return respelled


def _objects(file: Path, block: Block) -> Iterator[tuple[int, dict[str, object]]]:
    for line, text in enumerate(block.text.decode().split("\n"), block.line):
        if not text.strip():
            continue
        try:
            # The standard parser, because it takes the NaN that Python writes and keeps long whole numbers exact.
            row = json.loads(text)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise InputError(f"{file}, line {line} is not a JSON object. Write one whole object on each line.")
        yield line, row
