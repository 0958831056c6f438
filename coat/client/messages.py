"""What a booking engine gives the client, and what it gets back."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from coat_store.errors import CoatError


class Booking(NamedTuple):
    """One booking to price.

    Attributes:
        market: The market's name, such as "JFK-LAX".
        context: The booking's features by name. A missing key, None and "" all mean blank.
        fare: The base fare. If given, the quote has a `price`.
        product: The product's name. Needed only where several are live.
        explain: Whether the quote should say in words which rule answered, or why none did.
        booking: The id of one shopper's one trip, such as a cart's. Its quotes at one markup count as one offer.
        unit: What must see one price table during an experiment, such as a flight on its date.
    """

    market: str
    context: Mapping[str, object] | None = None
    fare: Decimal | str | float | None = None
    product: str | None = None
    explain: bool = False
    booking: str | int | None = None
    unit: str | int | None = None


class OutcomeReport(NamedTuple):
    """What became of one quote. None leaves a field unsaid, and at least one must be said.

    For `markup`, `quantity` and `refunded_quantity` the latest report wins. `accepted`, `shown` and `refunded` stay
    True once reported, unless a later report is a `correction`.

    Attributes:
        quote_id: The quote's `quote_id`.
        accepted: Whether the customer bought.
        shown: False if the customer never saw the quote, which is then no offer.
        markup: The amount for each item, where it was not the one quoted.
        quantity: How many were bought. A sale is of one unless this is reported.
        refunded: True if the whole sale was undone. It then earns nothing.
        refunded_quantity: How many have been given back, in all so far.
        correction: True lets a False `accepted`, `shown` or `refunded` replace an earlier True.
        reported_at: When this was so, in UTC unless it has a zone. By default, when the report arrives. Give it if
            a retry could overtake a correction.
    """

    quote_id: str
    accepted: bool | None = None
    shown: bool | None = None
    markup: Decimal | str | float | None = None
    quantity: int | None = None
    refunded: bool | None = None
    refunded_quantity: int | None = None
    correction: bool | None = None
    reported_at: datetime | None = None


class Quote(BaseModel):
    """The service's price for one booking. Fields that a newer service adds are ignored.

    Attributes:
        quote_id: The id under which to report the outcome.
        market: The market that was priced.
        product: The product that was priced.
        currency: The ISO 4217 code of `markup` and `price`.
        markup: The amount to charge on top of the fare.
        price: The fare plus the markup, or None if the booking gave no fare.
        version: The version of the policy that answered. Under "default_market", that of the catch-all market.
        rule: The number of the rule that answered, from 1, or None for the default markup.
        reason: "matched"; "default_action" or "nearest_rule" if no rule fits; or "default_market" if the market has no
            live policy and the catch-all answered.
        explanation: The reason in words, if the booking asked for it. For people, not for parsing.
        arm: The unit's arm, such as "live", "version 4" or "+10%". None outside an experiment, or with no unit.
    """

    model_config = ConfigDict(frozen=True)

    quote_id: str
    market: str
    product: str
    currency: str
    markup: Decimal
    price: Decimal | None
    version: int
    rule: int | None
    reason: str
    explanation: str | None = None
    arm: str | None = None


class RefusedError(CoatError):
    """The service refused a request with a 4xx problem document.

    Attributes:
        status: The HTTP status.
        code: A name for programs, such as "no_policy". It does not change between releases.
        detail: What is wrong and what to do about it, for people.
    """

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return self.detail
