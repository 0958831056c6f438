"""Exact amounts in a currency's own decimals."""

from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Annotated

from babel.numbers import get_currency_precision, is_currency
from pydantic import AfterValidator, Field

MAX_AMOUNT = 10**12


def _known_currency(code: str) -> str:
    code = code.strip().upper()
    if not is_currency(code):
        raise ValueError(f'"{code}" is not an ISO 4217 currency code such as "USD"')
    return code


Currency = Annotated[str, AfterValidator(_known_currency)]
Amount = Annotated[Decimal, Field(gt=-MAX_AMOUNT, lt=MAX_AMOUNT, allow_inf_nan=False)]


@cache
def minor_unit(currency: str) -> Decimal:
    """The smallest amount: 0.01 for USD, 1 for JPY."""
    return Decimal(1).scaleb(-get_currency_precision(currency))


def to_money(amount: Decimal | float, currency: str) -> Decimal:
    """The amount with exactly the currency's decimals, halves rounded away from zero."""
    # Adding zero turns -0.00 into 0.00.
    return Decimal(str(amount)).quantize(minor_unit(currency), ROUND_HALF_UP) + 0
