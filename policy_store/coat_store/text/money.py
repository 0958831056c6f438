"""Money as exact decimals, rounded to each currency's minor unit."""

from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Annotated

from babel.numbers import is_currency
from pydantic import AfterValidator, Field

MAX_AMOUNT = 10**12
MAX_DECIMALS = 4

# Every ISO 4217 currency whose minor units are not 2, with the withdrawn ones on a line of their own. Babel's digits
# are not used: they say how amounts are displayed, and change between its releases.
_ISO_DECIMALS = {
    code: decimals
    for decimals, codes in (
        (0, "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF"),
        (0, "ADP BYR ESP ITL LUF MGF TRL"),
        (3, "BHD IQD JOD KWD LYD OMR TND"),
        (4, "CLF UYW"),
    )
    for code in codes.split()
}
# Part of the policy format, so never to be edited: where Babel 2.19's digits, which 0.1.0 used, differ from ISO 4217.
_WHOLE_UNLESS_STATED = frozenset(
    "AFN ALL COP HUF IDR IQD IRR KPW LAK LBP MGA MMK MRO SLL SOS STD SYP TMM YER ZMK ZWD".split()  # noqa: SIM905
)


def _known_currency(code: str) -> str:
    code = code.strip().upper()
    if not is_currency(code):
        raise ValueError(f'"{code}" is not an ISO 4217 currency code such as "USD"')
    return code


Currency = Annotated[str, AfterValidator(_known_currency)]
Amount = Annotated[Decimal, Field(gt=-MAX_AMOUNT, lt=MAX_AMOUNT, allow_inf_nan=False)]


def currency_decimals(currency: str) -> int:
    """The currency's minor units in ISO 4217: 2 for USD and HUF, 0 for JPY, 3 for KWD."""
    return _ISO_DECIMALS.get(currency, 2)


def implied_decimals(currency: str) -> int:
    """The decimals of a policy document that does not state them."""
    return 0 if currency in _WHOLE_UNLESS_STATED else currency_decimals(currency)


@cache
def minor_unit(currency: str, decimals: int | None = None) -> Decimal:
    """The smallest amount, such as 0.01 for USD and 1 for JPY. A policy's `decimals` override the currency's."""
    return Decimal(1).scaleb(-(currency_decimals(currency) if decimals is None else decimals))


def to_money(amount: Decimal | float, currency: str, decimals: int | None = None) -> Decimal:
    """The amount with exactly the currency's decimals, or a policy's `decimals`. Halves round away from zero."""
    return round_to(Decimal(str(amount)), minor_unit(currency, decimals))


def round_to(amount: Decimal, unit: Decimal) -> Decimal:
    """The amount with exactly the decimals of a `minor_unit`, halves rounded away from zero and never `-0.00`."""
    return amount.quantize(unit, ROUND_HALF_UP) or 0 * unit
