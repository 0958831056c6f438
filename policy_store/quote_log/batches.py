"""Quotes and outcomes packed as JSON, the one form in which they wait in memory, lie on disk and go to SQL."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import orjson

MAX_TEXT = 256
"""Longer than any value that training accepts, so a text that was cut is not taken for a whole one."""

_PLAIN_ROW_BYTES = 1024
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_PLAIN_INTEGERS = range(-(2**63), 2**63)


class QuoteEntry(NamedTuple):
    """One answered quote. Without `kept`, its fields are the columns of the `quotes` table, in order."""

    quote_id: str
    product: str
    market: str
    version: int
    rule: int | None
    reason: str
    fare: Decimal | str | None
    markup: Decimal | str
    context: Mapping[str, object]
    """The request's own, not a copy."""
    kept: tuple[str, ...]
    """The keys of `context` that may be stored."""
    shadow_version: int | None = None
    shadow_markup: Decimal | str | None = None


class Batch(NamedTuple):
    """Each part is JSON arrays, one a row, with commas between them, so that batches join without being parsed."""

    quotes: bytes
    outcomes: bytes
    rows: int

    @property
    def size(self) -> int:
        return len(self.quotes) + len(self.outcomes)


def pack(entries: Sequence[QuoteEntry], outcomes: Sequence[tuple[str, bool]]) -> Batch:
    rows = [_pack_quote(entry) for entry in entries]
    return Batch(b",".join(rows), orjson.dumps(outcomes)[1:-1], len(entries) + len(outcomes))


def join(batches: Sequence[Batch]) -> Batch:
    return Batch(
        b",".join(batch.quotes for batch in batches if batch.quotes),
        b",".join(batch.outcomes for batch in batches if batch.outcomes),
        sum(batch.rows for batch in batches),
    )


def halves(batch: Batch) -> list[Batch]:
    quotes, outcomes = orjson.loads(b"[[%b],[%b]]" % (batch.quotes, batch.outcomes))
    middle = batch.rows // 2
    cut = max(0, middle - len(quotes))
    parts = (quotes[:middle], outcomes[:cut]), (quotes[middle:], outcomes[cut:])
    return [Batch(orjson.dumps(q)[1:-1], orjson.dumps(o)[1:-1], len(q) + len(o)) for q, o in parts]


def _pack_quote(entry: QuoteEntry) -> bytes:
    quote_id, product, market, version, rule, reason, fare, markup, context, kept, shadow, shadow_markup = entry
    values = {name: context[name] for name in kept if name in context}
    row = (quote_id, product, market, version, rule, reason, fare, markup, values, shadow, shadow_markup)
    # Nearly every row is short and plain, and it is cheaper to look at the result than at each value.
    try:
        packed = orjson.dumps(row, default=str)
        if len(packed) < _PLAIN_ROW_BYTES and b"\\u0000" not in packed:
            return packed
    except orjson.JSONEncodeError:
        pass
    cleaned = {name: _storable(value) for name, value in values.items()}
    return orjson.dumps([cleaned if cell is values else _storable(cell) for cell in row], default=str)


def _storable(value: object) -> object:
    if isinstance(value, list | dict):
        return None
    if isinstance(value, int) and value not in _PLAIN_INTEGERS:
        value = str(value)
    return _UNSTORABLE.sub("\ufffd", value[:MAX_TEXT]) if isinstance(value, str) else value
