"""The request and response bodies of the booking engine's routes. Responses are plain dicts, the cheapest to build."""

from decimal import Decimal
from typing import Annotated, Any, NotRequired

from pydantic import Field, GetPydanticSchema, SkipValidation
from pydantic_core import core_schema
from typing_extensions import TypedDict  # Before Python 3.12, pydantic cannot read the standard library's.

from coat_service.http.problems import Problem
from coat_store.document import Document
from coat_store.policy.features import Name
from coat_store.policy.matching import Reason
from coat_store.quote_log.outcomes import Outcome
from coat_store.text.money import MAX_AMOUNT

MAX_BATCH = 1000
MAX_ID_LENGTH = 256

Money = Annotated[str, Field(pattern=r"^-?[0-9]+(\.[0-9]+)?$", examples=["90.00"])]

# One message for the union, in place of one for each member. A float is refused, as it may have lost an id's digits.
_ID_SCHEMA = core_schema.union_schema(
    [core_schema.str_schema(max_length=MAX_ID_LENGTH, strict=True), core_schema.int_schema(strict=True)],
    mode="left_to_right",
    custom_error_type="invalid_id",
    custom_error_message=f"Send text of at most {MAX_ID_LENGTH} characters, or a whole number",
)
EngineId = Annotated[str | int, GetPydanticSchema(lambda _type, _handler: _ID_SCHEMA)]


class QuoteRequest(Document):
    """One booking to price."""

    market: Name = Field(examples=["JFK-LAX"])
    product: Name | None = Field(default=None, description="Needed only where several are live.", examples=["upgrade"])
    fare: Decimal | None = Field(default=None, ge=0, lt=MAX_AMOUNT, examples=["249.00"])
    context: dict[str, Any] = Field(
        default_factory=dict,
        description=(
            "Keys match in any case, with or without spaces, underscores and hyphens. Unused keys are ignored. "
            'A missing key, null and "" all mean blank, as does a marker such as "N/A" that is not a known value.'
        ),
        examples=[{"days_to_departure": 5, "fare_class": "Y"}],
    )
    explain: bool = Field(default=False, description="Add the rule in words, or why none fitted.")
    booking: EngineId | None = Field(
        default=None,
        description=(
            "The id of one shopper's one trip, whose quotes at one markup are one offer: in an experiment, one for "
            'each unit. It is stored only as a keyed hash. Case counts. "" and markers such as "N/A" mean none.'
        ),
        examples=["cart-81f3"],
    )
    unit: EngineId | None = Field(
        default=None,
        description=(
            "What must see one price table during an experiment, such as a flight on its date. It is stored only as a "
            'keyed hash. Case and spaces do not count. "" and markers such as "N/A" mean that there is none.'
        ),
        examples=["XX123 2027-03-14"],
    )


class Quote(TypedDict):
    """The price of one booking, and the version and rule that gave it."""

    quote_id: str
    market: str
    product: str
    currency: str
    markup: Money
    price: Annotated[Money | None, Field(description="The fare plus the markup; null if no fare was given.")]
    version: Annotated[int, Field(description='Under `default_market`, the version of the catch-all market "*".')]
    rule: Annotated[int | None, Field(description="Null where the default action answered.")]
    reason: Reason
    arm: Annotated[
        str | None,
        Field(description="Null outside an experiment, or with no unit.", examples=["live", "version 4", "+10%"]),
    ]
    explanation: NotRequired[Annotated[str, Field(description="Only if asked for. For people, not for parsing.")]]


class QuoteRequests(Document):
    """A batch of bookings to price."""

    # Each is checked when its turn comes, so that a bad one does not fail the rest.
    requests: list[SkipValidation[QuoteRequest]] = Field(max_length=MAX_BATCH)


class Quotes(TypedDict):
    """The results of a batch."""

    quotes: Annotated[list[Quote | Problem], Field(description="In order, with a problem for each refused request.")]


class Receipt(TypedDict):
    """The acknowledgement of an outcome."""

    quote_id: str


class OutcomeRequests(Document):
    """A batch of outcomes to record."""

    requests: list[SkipValidation[Outcome]] = Field(max_length=MAX_BATCH)


class Receipts(TypedDict):
    """The results of a batch of outcomes."""

    outcomes: Annotated[
        list[Receipt | Problem], Field(description="In order, with a problem for each refused outcome.")
    ]
