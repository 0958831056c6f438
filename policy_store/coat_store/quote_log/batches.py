"""Batches of quotes and outcomes serialised as JSON: the one format used in memory, in the spill and for SQL.

A row is an array of an entry's fields, in the order in which they are declared. Spills hold such rows, so add a field
only at the end, and raise the spill's format. The cells that an earlier format lacks are read as null.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

import orjson

MAX_TEXT = 256
"""Longer than any value that training accepts, so a text that was cut is not taken for a whole one."""

_PLAIN_ROW_BYTES = 1024
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_PLAIN_INTEGERS = range(-(2**63), 2**63)


@dataclass(slots=True, kw_only=True)
class QuoteEntry:
    """One answered quote. Each field is stored in the column of its name, and `quote_id` in `id`."""

    quote_id: str
    product: str
    market: str
    version: int
    rule: int | None
    reason: str
    fare: Decimal | str | None
    markup: Decimal | str
    context: Mapping[str, object]
    """Only the keys that may be stored."""
    shadow_version: int | None = None
    shadow_markup: Decimal | str | None = None
    booking: int | None = None
    """The keyed hash of the booking's id, with its product and market."""
    key_faults: str | None = None
    """JSON of a bounded size that any database can store. It is never cut."""
    period: int | None = None
    """The period of the market's experiment, if one was running. `arm` and `propensity` also need a unit."""
    arm: str | None = None
    unit: int | None = None
    """The keyed hash of the unit's id, in or out of an experiment."""
    propensity: float | None = None
    """The summed share of the arms that give this booking this markup."""
    cost: float | None = None
    """Of each one sold, if the market has a cost."""
    cost_assumed: bool | None = None
    """Whether that is the policy's usual cost, because the context lacked its own."""
    shopper: int | None = None
    """In an arm, the keyed hash of the booking's id with its market, which is the same in every unit."""
    page: int | None = None
    """Where several products are live, the keyed hash that the quotes of one page share."""


class OutcomeEntry(NamedTuple):
    """One report of what became of a quote. None is "not said". Each field is stored in the column of its name."""

    quote_id: str
    accepted: bool | None = None
    shown: bool | None = None
    markup: str | None = None
    quantity: int | None = None
    refunded: bool | None = None
    refunded_quantity: int | None = None
    sale_reports: int | None = None
    """1 if an engine reports a sale with it, and else 0. Reports that release 0.2.0 stored lack this and the rest."""
    correction: bool | None = None
    stamp: str | None = None
    """Text that sorts as reports take effect: by the time that each gives, and then by its arrival."""


QUOTE_CELLS = tuple(field.name for field in fields(QuoteEntry))
_quote_row = attrgetter(*QUOTE_CELLS)


class LogBatch(NamedTuple):
    """Serialised quotes and outcomes, with their total number of rows.

    Each part is a comma-separated run of JSON arrays, one a row, so batches concatenate without being parsed.
    """

    quotes: bytes
    outcomes: bytes
    rows: int

    @property
    def size(self) -> int:
        return len(self.quotes) + len(self.outcomes)


def pack(entries: Sequence[QuoteEntry], outcomes: Sequence[OutcomeEntry]) -> LogBatch:
    """Serialise quotes and outcomes into one batch."""
    rows = [_pack_quote(entry) for entry in entries]
    return LogBatch(b",".join(rows), orjson.dumps(outcomes, default=tuple)[1:-1], len(entries) + len(outcomes))


def join(batches: Sequence[LogBatch]) -> LogBatch:
    """Concatenate batches into one."""
    return LogBatch(
        b",".join(batch.quotes for batch in batches if batch.quotes),
        b",".join(batch.outcomes for batch in batches if batch.outcomes),
        sum(batch.rows for batch in batches),
    )


def halves(batch: LogBatch) -> list[LogBatch]:
    """Split a batch into two with about half the rows each."""
    quotes, outcomes = orjson.loads(b"[[%b],[%b]]" % (batch.quotes, batch.outcomes))
    middle = batch.rows // 2
    cut = max(0, middle - len(quotes))
    parts = (quotes[:middle], outcomes[:cut]), (quotes[middle:], outcomes[cut:])
    return [LogBatch(orjson.dumps(q)[1:-1], orjson.dumps(o)[1:-1], len(q) + len(o)) for q, o in parts]


def escape_text(batch: LogBatch, *, names: bool) -> LogBatch:
    """The batch with its contexts in ASCII, for a database whose encoding lacks some of their characters.

    A context is stored as JSON, so its escapes read back as the same text. With `names`, the product and the market
    are escaped too, and those stay escaped.
    """
    quotes = [dict(zip(QUOTE_CELLS, row, strict=False)) for row in orjson.loads(b"[%b]" % batch.quotes)]
    for quote in quotes:
        quote["context"] = json.dumps(quote["context"], ensure_ascii=True)
        for name in ("product", "market") if names else ():
            quote[name] = quote[name].encode("ascii", "backslashreplace").decode()
    return batch._replace(quotes=orjson.dumps([list(quote.values()) for quote in quotes])[1:-1])


def _pack_quote(entry: QuoteEntry) -> bytes:
    """One quote as a JSON array."""
    # Nearly every row is short and plain, and it is cheaper to look at the result than at each value.
    try:
        packed = orjson.dumps(_quote_row(entry), default=str)
        if len(packed) < _PLAIN_ROW_BYTES and b"\\u0000" not in packed:
            return packed
    except orjson.JSONEncodeError:
        pass
    cells = {name: _sanitise(getattr(entry, name)) for name in QUOTE_CELLS}
    cells["context"] = {name: _sanitise(value) for name, value in entry.context.items()}
    cells["key_faults"] = entry.key_faults
    return orjson.dumps(list(cells.values()), default=str)


def _sanitise(value: object) -> object:
    """The value in a form that SQL can store: containers become null, and text is truncated and cleaned."""
    if isinstance(value, list | dict):
        return None
    if isinstance(value, int) and value not in _PLAIN_INTEGERS:
        value = str(value)
    return _UNSTORABLE.sub("\ufffd", value[:MAX_TEXT]) if isinstance(value, str) else value
