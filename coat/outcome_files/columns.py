"""The columns of a sales file that are no field of an outcome, but tell one quote's rows apart."""

import re

import polars as pl

from coat_store.text.values import header_key
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import is_missing_marker, plain_width

_NUMBER = "(id|no|nr|num|number|ref|reference|#)"
_EVENT = "(transaction|txn|refund|credit|creditnote|payment)"
_HEADERS = {
    "passenger": re.compile(
        rf"(passenger|pax|travell?er|guest|seat|e?ticket|tkt|emd|coupon(?=n))(name|index|{_NUMBER})?\.?"
        "|(passenger|pax)?(first|given|last|family|sur)name"
    ),
    "transaction": re.compile(rf"({_EVENT}|document){_NUMBER}\.?|transaction|creditnote"),
    "date": re.compile(f"({_EVENT}|posting)?(date|datetime|timestamp)|(refunded|credited|posted)(at|on)"),
}
_KIND_HEADER = re.compile(
    "(transaction|txn|record|row|event|document|ticket|sale|order)?(type|kind|status)|event|action"
)
_REFUND_WORDS = "(?i)^(?:refund(?:ed)?|rfnd|credit(?: note)?|void(?:ed)?|cancell?(?:ed|ation)?|reversal)$"
# A kind of passenger or of seat, or a ticket's number that a spreadsheet has rounded.
_NAMES_NOBODY = r"^(?:adt|chd|cnn|inf|adult|child|infant|aisle|window|middle|[0-9][.,][0-9]+e\+?[0-9]+)$"


def columns_of(batch: RowBatch, kind: str) -> list[str]:
    """The columns that name a row's `passenger` (or seat or ticket), its `transaction` or its `date`."""
    return sorted(_matching(batch, _HEADERS[kind]), key=header_key)


def telling_columns(batch: RowBatch) -> list[str]:
    return [name for kind in _HEADERS for name in columns_of(batch, kind)]


def called_refunds(batch: RowBatch) -> dict[str, pl.Series]:
    """For each column such as `type` or `status`, a mask of the rows that it calls refunds."""
    return {name: batch.text(name).str.contains(_REFUND_WORDS) for name in _matching(batch, _KIND_HEADER)}


def labels(batch: RowBatch, kind: str) -> pl.Series:
    """Each row's cells of one kind as one text, which a spreadsheet's saving does not change; or null."""
    parts = []
    for name in columns_of(batch, kind):
        cells = plain_width(batch.text(name)).str.to_lowercase().str.replace(r"^0*([0-9]+)(?:\.0)?$", "${1}")
        parts.append(cells.set(is_missing_marker(cells) | cells.str.contains(_NAMES_NOBODY), ""))
    if not parts:
        return pl.repeat(None, len(batch), dtype=pl.String, eager=True)
    joined = pl.select(pl.concat_str([pl.lit(part) for part in parts], separator="\t")).to_series().str.strip_chars()
    return joined.set(joined == "", None)


def _matching(batch: RowBatch, header: re.Pattern[str]) -> list[str]:
    plain = (name for name, dtype in batch.rows.schema.items() if not (dtype.is_nested() or dtype == pl.Binary))
    return [name for name in plain if header.fullmatch(header_key(name))]
