"""How numbers, money, times, intervals and tables are written. An unknown number is a dash."""

from collections.abc import Callable, Container, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Protocol

from coat_store.policy.descriptions import money_in_words

if TYPE_CHECKING:
    from coat_store.experiments.results.records import UpliftInterval
    from coat_store.policy.evidence import Estimate

UNKNOWN = "\N{EN DASH}"


class _OfMarket(Protocol):
    @property
    def market(self) -> str | None: ...

    @property
    def product(self) -> str | None: ...


def market_name(document: _OfMarket) -> str:
    """The market and product that a document is about, such as `JFK-LAX (upgrade)`."""
    return f"{document.market} ({document.product})"


def money(amount: Decimal | float | None, currency: str) -> str:
    return UNKNOWN if amount is None else money_in_words(amount, currency)


def rough_money(amount: float, currency: str) -> str:
    """An estimated amount, to three significant digits. More would suggest a precision that no interval here has."""
    return money(float(f"{amount:.3g}"), currency)


def per_thousand(amount: float, currency: str) -> str:
    """An estimated gain a booking, as that of 1,000 bookings, with its sign."""
    return ("+" if amount > 0 else "") + rough_money(1000 * amount, currency)


def share(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:.1%}"


def change(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:+z.1%}"


def whole(count: int | None) -> str:
    return UNKNOWN if count is None else f"{count:,}"


def figure(value: float | None) -> str:
    """A number to four significant digits, or from 1,000 up as a whole number with separators."""
    if value is None:
        return UNKNOWN
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def roughly(count: float) -> str:
    """An estimated count, to two significant digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(days: int | None) -> str:
    """An estimated time, in the unit that suits its length."""
    if days is None:
        return UNKNOWN
    unit, length = ("year", 365) if days > 2 * 365 else ("week", 7) if days > 3 * 7 else ("day", 1)
    return counted(round(days / length), unit)


def day(value: date) -> str:
    return f"{value.day} {value:%b}"


def minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def span(low: str, high: str) -> str:
    """A range from its ends, or the one value where they read the same."""
    return low if low == high else f"{low} to {high}"


def interval(found: "Estimate | UpliftInterval", form: Callable[..., str] = change, *arguments: str) -> str:
    """An estimate's interval, such as `-4.0% to +6.0%`. Each end is written by `form(end, *arguments)`."""
    return f"{form(found.low, *arguments)} to {form(found.high, *arguments)}"


def with_interval(found: "Estimate", form: Callable[..., str] = change, *arguments: str, then: str = "") -> str:
    """An estimate, `then` any words, and its interval: `$4 a booking (95% interval $1 to $7)`."""
    return f"{form(found.estimate, *arguments)}{then} (95% interval {interval(found, form, *arguments)})"


def aligned(rows: Sequence[Sequence[str]], left: Container[int] = (0,)) -> list[str]:
    """Rows of cells as the lines of a table. The columns numbered in `left` are flush left, and the others right."""
    columns = enumerate(zip(*rows, strict=True))
    forms = [f"{'<' if number in left else '>'}{max(map(len, cells))}" for number, cells in columns]
    return ["  ".join(map(format, row, forms)).rstrip() for row in rows]
