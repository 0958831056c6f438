"""Reader for Parquet."""

from collections.abc import Iterator

import polars as pl

from coat_store.errors import InputError
from coat_trainer.files.batch import BATCH_CELLS, RowBatch
from coat_trainer.files.layout import column_names
from coat_trainer.files.unpacking import EmptyRows, File, seekable_source

PARQUET_MAGIC = b"PAR1"


def parquet_batches(file: File, batch_rows: int) -> Iterator[RowBatch]:
    """Stream the file's rows in batches, keeping the stored type of each column."""
    start, empty_rows = 1, EmptyRows(file, "row")
    try:
        table = pl.scan_parquet(seekable_source(file, PARQUET_MAGIC), glob=False)
        names = column_names(str(file), table.collect_schema().names())
        for rows in table.collect_batches(chunk_size=min(batch_rows, BATCH_CELLS // max(len(names), 1))):
            # No fewer rows are filled than the fullest column has cells, and Polars knows that count without looking.
            filled = max(cells.count() for cells in rows)
            empty_rows.add(start + len(rows) - 1, rows=len(rows), filled_rows=filled)
            rows.columns = names
            yield RowBatch(str(file), rows, pl.int_range(start, start + len(rows), eager=True), "row")
            start += len(rows)
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged Parquet ({reason}). Export it again.") from error
