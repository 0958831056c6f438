"""The outcome of a quote as a booking engine reports it, over HTTP or in a file, and the stamp that orders reports."""

import threading
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Self

from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator
from pydantic_core import PydanticCustomError

from coat_store.document import Document
from coat_store.quote_log.batches import OutcomeEntry
from coat_store.quote_log.ids import EPOCH, QUOTE_ID_PATTERN
from coat_store.text.money import MAX_DECIMALS, round_to

# The product of these two is within the range in which a `FixedPoint` is exact on SQLite.
MAX_MARKUP = 10**9
MAX_QUANTITY = 500

_SMALLEST_AMOUNT = Decimal(1).scaleb(-MAX_DECIMALS)
_YEARS = range(1970, 3000)

_DIGITS = 14
"""Of each of a stamp's two times, which are Unix microseconds in hexadecimal."""
STAMP_LENGTH = 2 * _DIGITS

_MICROSECOND = timedelta(microseconds=1)
_last_arrival = 0
_arrival_lock = threading.Lock()


class Outcome(Document):
    """What became of a quote. Give at least one fact besides the id; null is the same as leaving it out.

    For `markup`, `quantity` and `refunded_quantity` the latest report wins. `accepted`, `shown` and `refunded` stay
    true once reported, unless a later report is a `correction`.
    """

    quote_id: str = Field(pattern=QUOTE_ID_PATTERN)
    accepted: StrictBool | None = Field(default=None, description="Whether the customer bought.")
    shown: StrictBool | None = Field(default=None, description="False if the customer never saw the quote.")
    markup: Decimal | None = Field(
        default=None,
        gt=-MAX_MARKUP,
        lt=MAX_MARKUP,
        description="The amount for each item, where it was not the one quoted. Rounded to four decimals.",
        examples=["85.00"],
    )
    quantity: StrictInt | None = Field(
        default=None,
        ge=0,
        le=MAX_QUANTITY,
        description="How many were bought; 1 if never reported. 0 is allowed only where `accepted` is false.",
        examples=[2],
    )
    refunded: StrictBool | None = Field(default=None, description="True if the whole sale was undone.")
    refunded_quantity: StrictInt | None = Field(
        default=None, ge=0, le=MAX_QUANTITY, description="How many have been given back, in all so far.", examples=[1]
    )
    correction: StrictBool | None = Field(
        default=None, description="True lets a false `accepted`, `shown` or `refunded` replace an earlier true."
    )
    reported_at: datetime | None = Field(
        default=None, description="When this was so, in UTC unless it has an offset. By default, when it arrives."
    )

    @field_validator("reported_at")
    @classmethod
    def _with_zone(cls, moment: datetime | None) -> datetime | None:
        if moment and moment.year not in _YEARS:
            raise PydanticCustomError("year", "Give a time from 1970 to 2999, or leave it out")
        return moment and moment.replace(tzinfo=moment.tzinfo or UTC)

    @model_validator(mode="after")
    def _check_report(self) -> Self:
        if self.quantity == 0 and self.accepted is not False:
            cure = "Give 1 or more, or set accepted to false, with correction true if it was reported as sold"
            raise PydanticCustomError("no_quantity", f"quantity is 0. {cure}")
        facts = self.accepted, self.shown, self.markup, self.quantity, self.refunded, self.refunded_quantity
        if all(fact is None for fact in facts):
            cure = "Give accepted, shown, markup, quantity, refunded or refunded_quantity"
            raise PydanticCustomError("empty", f"It says nothing. {cure}")
        return self

    def entry(self, *, from_engine: bool = False) -> OutcomeEntry:
        """The report as a row for the log, stamped as arriving now.

        A refusal's quantity of 0 is left out, or it would void a later sale. Beside the number given back,
        `refunded` does not mean the whole sale. Only an engine's reports of a sale count, since files are loaded again.
        """
        return OutcomeEntry(
            quote_id=self.quote_id,
            accepted=self.accepted,
            shown=self.shown,
            markup=None if self.markup is None else str(round_to(self.markup, _SMALLEST_AMOUNT)),
            quantity=self.quantity or None,
            refunded=False if self.refunded and self.refunded_quantity else self.refunded,
            refunded_quantity=self.refunded_quantity,
            sale_reports=int(bool(from_engine and self.accepted and not self.correction)),
            correction=self.correction,
            stamp=new_stamp(self.reported_at),
        )


class Unmatched(Document):
    """Outcomes that are in no figure, because the log lacks their quotes. Their products and markets are unknown."""

    sales_without_quote: int = Field(description="The quote was lost, is still on its way, or was never made.")
    sales_after_pruning: int = Field(description="Any of them that was also reported before the pruning is counted.")
    refunds_after_pruning: int

    @property
    def total(self) -> int:
        return self.sales_without_quote + self.sales_after_pruning + self.refunds_after_pruning

    def in_words(self) -> list[str]:
        """A sentence for each count that is not zero."""
        counts = {
            "Sales whose quote is not in the log": self.sales_without_quote,
            "Sales reported after their quote was pruned": self.sales_after_pruning,
            "Refunds reported after their quote was pruned": self.refunds_after_pruning,
        }
        return [f"{words}: {count:,}." for words, count in counts.items() if count]


def new_stamp(reported_at: datetime | None) -> str:
    """The stamp of a report that arrives now: text that sorts by the time which it gives, and then by its arrival.

    A report that gives no time has that of its arrival.
    """
    arrived = _arrival()
    said = max(0, (reported_at - EPOCH) // _MICROSECOND) if reported_at else arrived
    return f"{said:0{_DIGITS}x}{arrived:0{_DIGITS}x}"


def time_of(stamp: str | None) -> datetime:
    """The time that a report gave, or `EPOCH` if it has no stamp. A new report with that time just outranks it."""
    return EPOCH + (int(stamp[:_DIGITS], 16) if stamp else 0) * _MICROSECOND


def _arrival() -> int:
    """The Unix time in microseconds, and always later than the last, so that the reports of a batch keep its order."""
    global _last_arrival
    with _arrival_lock:
        _last_arrival = max(time.time_ns() // 1000, _last_arrival + 1)
        return _last_arrival
