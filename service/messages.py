"""What a booking engine sends, and what it gets back. Answers are plain dicts, which cost least to make."""

from decimal import Decimal
from typing import Annotated, Any, NotRequired

from pydantic import Field, SkipValidation, StrictBool
from typing_extensions import TypedDict  # Before Python 3.12, pydantic cannot read the standard library's.

from policy_store.document import Document
from policy_store.features import Name
from policy_store.matching import Reason
from policy_store.money import MAX_AMOUNT
from policy_store.quote_log.ids import QUOTE_ID_PATTERN
from service.problems import Problem

MAX_BATCH = 1000

Money = Annotated[str, Field(pattern=r"^-?[0-9]+(\.[0-9]+)?$", examples=["90.00"])]


class QuoteRequest(Document):
    market: Name = Field(examples=["JFK-LAX"])
    product: Name | None = Field(default=None, description="Needed only where several are live.", examples=["upgrade"])
    fare: Decimal | None = Field(default=None, ge=0, lt=MAX_AMOUNT, examples=["249.00"])
    context: dict[str, Any] = Field(
        default_factory=dict,
        description='Keys that no rule uses are ignored. A missing key, null and "" all mean blank.',
        examples=[{"days_to_departure": 5, "fare_class": "Y"}],
    )
    explain: bool = Field(default=False, description="Add the rule in words, or why none fitted.")


class Quote(TypedDict):
    quote_id: str
    market: str
    product: str
    currency: str
    markup: Money
    price: Annotated[Money | None, Field(description="The fare plus the markup; null if no fare was given.")]
    version: Annotated[int, Field(description='Under `default_market`, the version of the catch-all market "*".')]
    rule: Annotated[int | None, Field(description="Null where the default action answered.")]
    reason: Reason
    explanation: NotRequired[Annotated[str, Field(description="Only if asked for. For people, not for parsing.")]]


class QuoteRequests(Document):
    # Each is checked when its turn comes, so that a bad one does not fail the rest.
    requests: list[SkipValidation[QuoteRequest]] = Field(max_length=MAX_BATCH)


class Quotes(TypedDict):
    quotes: Annotated[list[Quote | Problem], Field(description="In order, with a problem for each refused request.")]


class Outcome(Document):
    quote_id: str = Field(pattern=QUOTE_ID_PATTERN)
    accepted: StrictBool


class Receipt(TypedDict):
    quote_id: str
