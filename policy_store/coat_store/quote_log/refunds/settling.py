"""What a quote's refunds leave of its sale: how many items came back, and what each of the others has earned."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from coat_store.quote_log.offers import LEAST_AMOUNT, LEAST_TOTAL, can_be_right
from coat_store.quote_log.refunds.rows import Refund
from coat_store.text.money import MAX_DECIMALS

_CENTS = 100
_ROUNDING = Decimal("0.005")
"""The share of an item's price by which an amount may miss a whole number of items."""


class Settlement(NamedTuple):
    given_back: int
    amount: Decimal | None
    """For each item that stands, where that is no longer what was paid for it."""


def settle(refunds: Sequence[Refund], bought: int, paid: Decimal | None, quoted: Decimal) -> Settlement:
    """Take refunds off a sale of `bought` items, for each of which `paid` was reported.

    Amounts with no number of items are added up, and give back as many items as they pay for. Money that is not the
    price of the items given back changes the amount of the others, so revenue is what was paid less what came back.
    """
    price = quoted if paid is None else paid
    if not can_be_right(price, quoted, bought) and can_be_right(price / bought, quoted, bought):
        price /= bought  # It was the line's total.
    items, money, loose = 0, Decimal(0), Decimal(0)
    for refund in refunds:
        if not refund.items:
            loose += _in_all(refund.amount or Decimal(0), refund.times, quoted)
            continue
        items += refund.items
        # Beside a sale with no amount, a refund's may be net of a tax that the quote includes.
        if refund.amount and paid is not None:
            money += _in_all(refund.amount, refund.items, quoted)
        else:
            money += refund.items * abs(price)
    if loose:
        items += _items_paid_by(loose, abs(price), abs(quoted), bought)
    if items >= bought:
        return Settlement(items, None)
    left = (abs(price) * bought - money - loose) / (bought - items) * (-1 if price < 0 else 1)
    changed = abs(left - price) * (bought - items) > _ROUNDING * abs(price) and can_be_right(left, quoted, bought)
    return Settlement(items, round(left, MAX_DECIMALS) if changed else None)


def _in_all(amount: Decimal, count: int, quoted: Decimal) -> Decimal:
    """The money of a row for several items, whose amount is either each one's or their total."""
    return amount if amount >= Decimal(str(LEAST_TOTAL)) * abs(quoted) else amount * count


def _items_paid_by(money: Decimal, price: Decimal, quoted: Decimal, bought: int) -> int:
    """How many items some money gives back. One of which too little is left to be an amount counts as given back."""
    believed = price if can_be_right(price, quoted, bought) else quoted
    for each in filter(None, (believed, quoted, quoted * _CENTS, price)):
        count = round(money / each)
        if 1 <= count <= bought and abs(money / each - count) <= _ROUNDING * count:
            return count
    each = price if price and money > believed * bought else believed
    return math.ceil(money / each + Decimal(str(LEAST_AMOUNT))) - 1 if each else 1
