"""A request for a price, and its answer."""

import math
from decimal import Decimal
from uuid import uuid4

from pydantic import BaseModel, Field, JsonValue

from policy_store.document import Document
from policy_store.errors import InputError
from policy_store.features import Name
from policy_store.matching import Reason
from policy_store.money import MAX_AMOUNT, to_money
from policy_store.values import Value
from service.snapshot import Snapshot


class QuoteRequest(Document):
    market: Name = Field(examples=["JFK-LAX"])
    product: Name | None = Field(default=None, description="Needed only where several are live.", examples=["upgrade"])
    fare: Decimal | None = Field(default=None, ge=0, lt=MAX_AMOUNT, examples=["249.00"])
    context: dict[str, JsonValue] = Field(
        default_factory=dict,
        description='Keys that no rule uses are ignored. A missing key, null and "" all mean blank.',
        examples=[{"days_to_departure": 5, "fare_class": "Y"}],
    )


class Quote(BaseModel):
    quote_id: str
    market: str
    product: str
    currency: str
    markup: Decimal
    price: Decimal | None = Field(description="The fare plus the markup; null if no fare was given.")
    version: int = Field(description='Under `default_market`, the version of the catch-all market "*".')
    rule: int | None = Field(description="Null where the default action answered.")
    reason: Reason


def quote(snapshot: Snapshot, request: QuoteRequest) -> Quote:
    (pointer, currency, matcher), own = snapshot.find(request.product, request.market)
    match = matcher.match({feature.name: _tested_value(request, feature.name) for feature in matcher.features})
    markup = matcher.markups[match.rule]
    return Quote(
        quote_id=uuid4().hex,
        market=pointer.market if own else request.market,
        product=pointer.product,
        currency=currency,
        markup=markup,
        price=None if request.fare is None else to_money(request.fare, currency) + markup,
        version=pointer.version,
        rule=match.rule,
        reason=match.reason if own else "default_market",
    )


def _tested_value(request: QuoteRequest, key: str) -> Value:
    """Checked here and not with the request, because a key that no rule tests may hold anything."""
    value = request.context.get(key)
    if isinstance(value, list | dict) or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"context.{key}: a rule tests this key. Send text, a finite number, true, false or null.")
    return value
