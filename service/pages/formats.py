"""How figures are written on a page: the templates' filters. A figure that is not known is a dash."""

import json
from decimal import Decimal

from policy_store.words import money_in_words

_UNKNOWN = "\N{EN DASH}"


def money(amount: Decimal | float | None, currency: str) -> str:
    return _UNKNOWN if amount is None else money_in_words(amount, currency)


def share(value: float | None) -> str:
    return _UNKNOWN if value is None else f"{value:.1%}"


def change(value: float) -> str:
    return f"{value:+z.1%}"


def figure(value: float | None) -> str:
    if value is None:
        return _UNKNOWN
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def indented(document: object) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False)


FILTERS = {each.__name__: each for each in (money, share, change, figure, counted, indented)}
