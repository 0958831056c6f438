"""The outcome of a quote as a booking engine reports it, over HTTP or in a file."""

from decimal import Decimal
from typing import Self

from pydantic import Field, StrictBool, StrictInt, model_validator
from pydantic_core import PydanticCustomError

from coat_store.document import Document
from coat_store.policy.money import MAX_DECIMALS, round_to
from coat_store.quote_log.batches import OutcomeEntry
from coat_store.quote_log.ids import QUOTE_ID_PATTERN

# The product of these two is within the range in which a `FixedPoint` is exact on SQLite.
MAX_MARKUP = 10**9
MAX_QUANTITY = 500

_SMALLEST_AMOUNT = Decimal(1).scaleb(-MAX_DECIMALS)


class Outcome(Document):
    """What became of a quote. Give at least one field besides the id; null is the same as leaving it out.

    Reports of one quote merge in any order: each field takes the greatest value reported, and true outranks false.
    """

    quote_id: str = Field(pattern=QUOTE_ID_PATTERN)
    accepted: StrictBool | None = Field(default=None, description="Whether the customer bought.")
    shown: StrictBool | None = Field(default=None, description="False if the customer never saw the quote.")
    markup: Decimal | None = Field(
        default=None,
        gt=-MAX_MARKUP,
        lt=MAX_MARKUP,
        description="What was asked for each item, where the engine changed it. Rounded to four decimals.",
        examples=["85.00"],
    )
    quantity: StrictInt | None = Field(
        default=None,
        ge=0,
        le=MAX_QUANTITY,
        description="How many were bought; 1 if never reported. 0 is allowed only where `accepted` is false.",
        examples=[2],
    )
    refunded: StrictBool | None = Field(default=None, description="True if the sale was undone.")

    @model_validator(mode="after")
    def _check_report(self) -> Self:
        if self.quantity == 0 and self.accepted is not False:
            raise PydanticCustomError("no_quantity", "quantity is 0. Give 1 or more, or set accepted to false")
        if (self.accepted, self.shown, self.markup, self.quantity, self.refunded) == (None,) * 5:
            raise PydanticCustomError("empty", "It says nothing. Give accepted, shown, markup, quantity or refunded")
        return self

    def entry(self) -> OutcomeEntry:
        """The report as a row for the log. A refusal's quantity of 0 is left out, or it would void a later sale."""
        markup = None if self.markup is None else str(round_to(self.markup, _SMALLEST_AMOUNT))
        return OutcomeEntry(self.quote_id, self.accepted, self.shown, markup, self.quantity or None, self.refunded)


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
