"""CSV and its kin. Polars reads each block of regular lines; the csv module reads the few that are not."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from policy_store.errors import InputError
from trainer.config.file import FileSettings
from trainer.tables.batch import Batch
from trainer.tables.decoding import Block, count_byte
from trainer.tables.layout import SAMPLE_ROWS, Record, column_names, find_header, is_total

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)
_QUOTES_CURE = "Check its quotes and line ends"


def delimited_batches(file: str, first: Block, others: Iterable[Block], settings: FileSettings) -> Iterator[Batch]:
    separator = settings.separator
    if declared := _SEPARATOR_LINE.match(first.text):
        separator, first = separator or declared[1].decode(), _from_line(first, 2)
    count = SAMPLE_ROWS + (settings.header_line or 0)
    separator = separator or _likeliest_separator(first, count)
    top = _top_records(first, separator, count)
    header, notes = find_header(file, top, settings.header_line)
    if any(name.count('"') % 2 for name in header.cells):
        raise InputError(f"{file}, line {header.line}: a column's name holds a stray quote mark. Remove it.")
    table = _Table(file, separator, column_names(f"{file}, line {header.line}", _padded(header, top)))
    first = _from_line(first, header.line + 1 + sum(name.count("\n") for name in header.cells))
    yield from table.batches(chain([Block(first.text, first.line, first.notes + notes)], others))


def _from_line(block: Block, line: int) -> Block:
    return Block(block.text.split(b"\n", line - block.line)[-1], line, block.notes)


def _top_records(block: Block, separator: str, count: int) -> list[Record]:
    """Read leniently: a fault is reported when its line is read as data."""
    reader = csv.reader(map(bytes.decode, io.BytesIO(block.text)), delimiter=separator, skipinitialspace=True)
    records, line = [], block.line
    with suppress(csv.Error):
        for cells in islice(reader, count):
            records.append(Record(line, cells))
            line = block.line + reader.line_num
    return records


def _likeliest_separator(block: Block, count: int) -> str:
    """The one that cuts the most lines into the same number of cells."""

    def regularity(separator: str) -> tuple[int, int]:
        widths = [len(record.cells) for record in _top_records(block, separator, count) if record.filled]
        lines, width = max(((lines, width) for width, lines in Counter(widths).items() if width > 1), default=(0, 0))
        return (lines, width) if lines > 1 or len(widths) == 1 else (0, 0)

    return max(_SEPARATORS, key=regularity)


def _padded(header: Record, top: list[Record]) -> list[str]:
    """Some programs end every line with a separator, except the header."""
    rows = [record for record in top if record.line > header.line and record.filled]
    if rows and all(row.extent <= len(header.cells) < len(row.cells) for row in rows):
        return [*header.cells, ""]
    return list(header.cells)


@dataclass(frozen=True)
class _Table:
    file: str
    separator: str
    names: list[str]

    def batches(self, blocks: Iterable[Block]) -> Iterator[Batch]:
        unfinished = Block(b"", 0)
        for block in blocks:
            whole = Block(unfinished.text + block.text, unfinished.line) if unfinished.text else block
            rows = self._regular_rows(whole)
            if rows is None:
                rows, lines, unfinished = self._irregular_rows(whole)
            else:
                lines = pl.int_range(whole.line, whole.line + len(rows), eager=True)
            rows.columns = self.names
            yield Batch(self.file, rows, lines, "line", self.separator, notes=block.notes)
        if unfinished.text:
            raise InputError(f"{self.file}, line {unfinished.line} is not valid CSV. {_QUOTES_CURE}.")

    @property
    def _schema(self) -> pl.Schema:
        # All text, so that no type is guessed from the first rows and `007` stays `007`.
        return pl.Schema({str(place): pl.String() for place in range(len(self.names))})

    def _regular_rows(self, block: Block) -> pl.DataFrame | None:
        """None unless each line is one whole row: Polars would pad a short line, and misread a stray quote."""
        with suppress(pl.exceptions.PolarsError):
            if len(self.names) > 1 and self._looks_regular(block.text):
                # Under a header of its own, so that Polars takes no cell's first bytes for a file's signature.
                header = self.separator.join(f'"{name}"' for name in self._schema).encode() + b"\n"
                return pl.read_csv(header + block.text, separator=self.separator, schema=self._schema)
        return None

    def _looks_regular(self, text: bytes) -> bool:
        gaps = len(self.names) - 1
        if b'"' not in text:
            # Polars refuses a long line, so the right total leaves no room for a short one.
            return count_byte(text, self.separator) == gaps * count_byte(text, "\n")
        separator = f"\\x{ord(self.separator):02x}"
        cell = rf'(?:[^"\n{separator}]*|"(?:[^"\n]|"")*")'
        lines = rf"\A(?:{cell}(?:{separator}{cell}){{{gaps}}}\n)+\z"
        return pl.Series([text]).cast(pl.String).str.contains(lines).all()

    def _irregular_rows(self, block: Block) -> tuple[pl.DataFrame, pl.Series, Block]:
        """The rows, their lines, and the start of a quoted cell that runs on into the next block."""
        text = map(bytes.decode, io.BytesIO(block.text))
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True)
        rows, lines, line, width = [], [], block.line, len(self.names)
        try:
            for cells in reader:
                rows.append(cells if len(cells) == width else self._fitted(Record(line, cells)))
                lines.append(line)
                line = block.line + reader.line_num
            unfinished = Block(b"", line)
        except csv.Error as error:
            if "end of data" not in str(error):
                raise InputError(f"{self.file}, line {line} is not valid CSV ({error}). {_QUOTES_CURE}.") from error
            unfinished = _from_line(block, line)
        frame = pl.DataFrame(rows, self._schema, orient="row").select(pl.all().replace("", None))
        return frame, pl.Series(lines, dtype=pl.Int64), unfinished

    def _fitted(self, record: Record) -> list[str]:
        """A line of the wrong width is refused, unless it is empty or a total."""
        width, cells = len(self.names), record.cells
        if not record.filled or (record.extent <= width and is_total(record)):
            return [*cells, *[""] * width][:width]
        cure = "Put quotes round any value that holds the separator"
        if len(cells) < width:
            cure = "Check that the line is whole, and keep the separator of each blank cell"
        raise InputError(
            f"{self.file}, line {record.line} has {len(cells)} cells and the header has {width}. {cure}. "
            "If the header was misread, set file.separator or file.header_line in the config."
        )
