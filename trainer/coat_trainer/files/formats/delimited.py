"""Reader for delimited text (CSV, TSV and the like).

Polars parses each block in which every line is one complete row. The slower `csv` module parses the other blocks: those
with multi-line cells, ragged rows or stray quotes.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from coat_store.errors import InputError
from coat_trainer.config.file import FileSettings
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.layout import SAMPLE_ROWS, RawRow, column_names, find_header, is_totals_row
from coat_trainer.files.text_blocks import TextBlock, count_byte

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)

_QUOTES_CURE = "Check its quotes and line ends"


def sample_rows(block: TextBlock, separator: str, count: int) -> list[RawRow]:
    """Parse the first `count` rows of a block, stopping silently at a syntax error.

    The error is reported later, when its line is read as data.
    """
    reader = csv.reader(map(bytes.decode, io.BytesIO(block.text)), delimiter=separator, skipinitialspace=True)
    rows, line = [], block.line
    with suppress(csv.Error):
        for cells in islice(reader, count):
            rows.append(RawRow(line, cells))
            line = block.line + reader.line_num
    return rows


def sniff_separator(block: TextBlock, count: int) -> str:
    """Return the separator that splits the most sampled rows into the same number of cells.

    `csv.Sniffer` expects nearly every sampled line to belong to the table, and exports often begin with title lines.
    """

    def consistency(separator: str) -> tuple[int, int]:
        """Return the number of rows with the commonest width above one, and that width to break ties."""
        widths = [len(row.cells) for row in sample_rows(block, separator, count) if row.filled]
        lines, width = max(((lines, width) for width, lines in Counter(widths).items() if width > 1), default=(0, 0))
        return (lines, width) if lines > 1 or len(widths) == 1 else (0, 0)

    return max(_SEPARATORS, key=consistency)


def padded_header(header: RawRow, sample: list[RawRow]) -> list[str]:
    """Return the header's cells, plus a blank one if every data row ends with an extra separator.

    Some programs end every line with a separator, except the header.
    """
    rows = [row for row in sample if row.line > header.line and row.filled]
    if rows and all(row.last_filled_column <= len(header.cells) < len(row.cells) for row in rows):
        return [*header.cells, ""]
    return list(header.cells)


def delimited_batches(
    file: str,
    first: TextBlock,
    others: Iterable[TextBlock],
    settings: FileSettings,
    on_malformed_line: Callable[[str], None],
) -> Iterator[RowBatch]:
    """Yield a batch for each block of text, after detecting the separator and the header in the first."""
    separator = settings.separator
    if declared := _SEPARATOR_LINE.match(first.text):  # Excel's `sep=;`.
        separator, first = separator or declared[1].decode(), first.starting_at(2)
    sample_size = SAMPLE_ROWS + (settings.header_line or 0)
    separator = separator or sniff_separator(first, sample_size)
    sample = sample_rows(first, separator, sample_size)
    header, notes = find_header(file, sample, settings.header_line)
    if any(name.count('"') % 2 for name in header.cells):
        raise InputError(f"{file}, line {header.line}: a column's name holds a stray quote mark. Remove it.")
    parser = _DelimitedParser(
        file, separator, column_names(f"{file}, line {header.line}", padded_header(header, sample)), on_malformed_line
    )
    first = first.starting_at(header.line + 1 + sum(name.count("\n") for name in header.cells))
    yield from parser.batches(chain([TextBlock(first.text, first.line, first.notes + notes)], others))


@dataclass(frozen=True)
class _DelimitedParser:
    """Parser of the data rows of one file, whose separator and column names are known."""

    file: str
    separator: str
    names: list[str]
    on_malformed_line: Callable[[str], None]

    def batches(self, blocks: Iterable[TextBlock]) -> Iterator[RowBatch]:
        """Yield a batch for each block, carrying an unterminated quoted cell over to the next block."""
        remainder = TextBlock(b"", 0)
        for block in blocks:
            joined = TextBlock(remainder.text + block.text, remainder.line) if remainder.text else block
            rows = self._parse_with_polars(joined)
            if rows is None:
                rows, lines, remainder = self._parse_with_csv(joined)
            else:
                lines = pl.int_range(joined.line, joined.line + len(rows), eager=True)
            rows.columns = self.names
            yield RowBatch(self.file, rows, lines, "line", self.separator, notes=block.notes)
        while remainder.text:
            self.on_malformed_line(f"{self.file}, line {remainder.line} is not valid CSV. {_QUOTES_CURE}.")
            rows, lines, remainder = self._parse_with_csv(remainder.starting_at(remainder.line + 1))
            rows.columns = self.names
            yield RowBatch(self.file, rows, lines, "line", self.separator)

    @property
    def _schema(self) -> pl.Schema:
        # All text, so that no type is inferred from the first rows and `007` stays `007`.
        return pl.Schema({str(index): pl.String() for index in range(len(self.names))})

    def _parse_with_polars(self, block: TextBlock) -> pl.DataFrame | None:
        """Parse a block with Polars, or return None unless every line is one complete row.

        Polars would silently pad a short line and misread a stray quote.
        """
        with suppress(pl.exceptions.PolarsError):
            if len(self.names) > 1 and self._is_one_row_per_line(block.text):
                # Prepend a header, so that Polars cannot mistake the first cell for a compressed file's magic number.
                header = self.separator.join(f'"{name}"' for name in self._schema).encode() + b"\n"
                return pl.read_csv(header + block.text, separator=self.separator, schema=self._schema)
        return None

    def _is_one_row_per_line(self, text: bytes) -> bool:
        """Whether every line has the header's number of cells and only well-formed quotes."""
        separators_per_line = len(self.names) - 1
        if b'"' not in text:
            # Polars rejects a line with too many cells, so if the total is right no line has too few.
            return count_byte(text, self.separator) == separators_per_line * count_byte(text, "\n")
        separator = f"\\x{ord(self.separator):02x}"
        cell = rf'(?:[^"\n{separator}]*|"(?:[^"\n]|"")*")'
        lines = rf"\A(?:{cell}(?:{separator}{cell}){{{separators_per_line}}}\n)+\z"
        return pl.Series([text]).cast(pl.String).str.contains(lines).all()

    def _parse_with_csv(self, block: TextBlock) -> tuple[pl.DataFrame, pl.Series, TextBlock]:
        """Parse a block with the `csv` module.

        Returns the rows, their line numbers, and the text of a last row whose quoted cell continues in the next block.
        """
        texts = list(map(bytes.decode, io.BytesIO(block.text)))
        rows, lines, line, width = [], [], block.line, len(self.names)
        remainder = TextBlock(b"", line + len(texts))
        while line < remainder.line:
            start = line
            unread = (texts[index] for index in range(start - block.line, len(texts)))
            reader = csv.reader(unread, delimiter=self.separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    if row := cells if len(cells) == width else self._fit_to_header(RawRow(line, cells)):
                        rows.append(row)
                        lines.append(line)
                    line = start + reader.line_num
            except csv.Error as error:
                if "end of data" in str(error):
                    remainder = block.starting_at(line)
                else:
                    self.on_malformed_line(f"{self.file}, line {line} is not valid CSV ({error}). {_QUOTES_CURE}.")
                    line += 1  # Not past the lines that a stray quote swallowed, which may be good.
        frame = pl.DataFrame(rows, self._schema, orient="row").select(pl.all().replace("", None))
        return frame, pl.Series(lines, dtype=pl.Int64), remainder

    def _fit_to_header(self, row: RawRow) -> list[str] | None:
        """Pad or trim a totals row to the header's width. Any other ragged row is dropped, and reported if filled."""
        width, cells = len(self.names), row.cells
        if not "".join(cells).strip():
            return [""] if width == 1 else None  # In a single column, an empty line is a blank cell.
        if row.last_filled_column <= width and is_totals_row(row):
            return [*cells, *[""] * width][:width]
        cure = "Put quotes round any value that holds the separator"
        if len(cells) < width:
            cure = "Check that the line is whole, and keep the separator of each blank cell"
        self.on_malformed_line(
            f"{self.file}, line {row.line} has {len(cells)} cells and the header has {width}. {cure}. "
            "If the header was misread, set file.separator or file.header_line in the config."
        )
        return None
