"""The columns of exported offers, laid out so that each market's training config can read them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache, partial
from operator import itemgetter
from typing import NamedTuple

import orjson
from pydantic import BaseModel, JsonValue

from coat_store.errors import InputError
from coat_store.policy.cost import read_cost
from coat_store.policy.derived import with_derived
from coat_store.policy.features import MAX_NAME, Feature, format_number
from coat_store.policy.kept_columns import (
    BESIDE,
    BOOKING,
    MARKUP_CHANGED,
    PAGE,
    PRODUCT,
    PROPENSITY,
    QUANTITY,
    REFUNDED,
    REVISED_AT,
    SPARE_QUANTITY,
    TRACING_COLUMNS,
    UNIT,
    hashed_column,
    kept_columns,
)
from coat_store.policy.policy import Policy
from coat_store.quote_log.export.offer_pages import LoggedOffer
from coat_store.quote_log.export.offers_beside import PageCells
from coat_store.quote_log.ids import day_of, quoted_at
from coat_store.text.money import currency_decimals
from coat_store.text.times import read_iso, units_of
from coat_store.text.values import BLANK, header_key, is_blank, value_key

_ROLES = (
    *("market", "fare", "markup", "price", "accepted", "date", "currency", "quantity", "refunded", "propensity"),
    *("product", "booking", "unit", "quote_id", "version", "offer", "markup_changed", "revised_at", "beside"),
)
"""What the log knows of an offer, as in `RowWriter._role_cells`. Up to `booking` they are a config's roles."""
_CACHED_VALUES = 1024
"""For each feature. Most take few values, and working out a cell costs more than the rest of its row."""


class _ColumnConfig(BaseModel):
    """The part of a policy's config that names columns. A policy that was not trained by COAT may lack it."""

    columns: dict[str, str | None] = {role: role for role in ("market", "fare", "markup", "accepted")}


class MarketPolicies(NamedTuple):
    """The policies that name a market's columns."""

    live: Policy
    """Or else the newest."""
    tried: Policy | None
    """That of an experiment's version arm. Every arm logged its columns, and training by its config needs them."""

    def tried_columns(self) -> list[str]:
        """The columns that only the tried policy keeps."""
        own = {header_key(name) for name, _ in _named_columns(self.live)}
        return [name for name in kept_columns(self.tried) if header_key(name) not in own] if self.tried else []


class OfferLayout:
    """An export's header: the columns of the markets' configs, and then COAT's own unless a config has them."""

    def __init__(self, products: Sequence[Mapping[str, MarketPolicies]], *, has_pages: bool) -> None:
        policies = [each for markets in products for each in markets.values()]
        named = [(name, role) for each in policies for name, role in _named_columns(each.live)]
        named += [(name, None) for each in policies for name in each.tried_columns()]
        taken = any(header_key(name) == QUANTITY and role != "quantity" for name, role in named)
        added = dict(zip(TRACING_COLUMNS, ("quote_id", "date", "version"), strict=True)) | {
            "currency": "currency",
            SPARE_QUANTITY if taken else QUANTITY: "quantity",
            BOOKING: "offer",
            REFUNDED: "refunded",
            MARKUP_CHANGED: "markup_changed",
            PROPENSITY: "propensity",
            UNIT: "unit",
            REVISED_AT: "revised_at",
        }
        added |= {PRODUCT: "product"} if len(products) > 1 else {}
        added |= {PAGE: "booking", BESIDE: "beside"} if has_pages else {}
        names = [name for name, _ in named]
        # A reader takes names that differ only in case or spacing for one column, so they must share one.
        spellings = {value_key(name): name for name in (*added, *reversed(names), *TRACING_COLUMNS)}
        self.header = tuple(dict.fromkeys(spellings[value_key(name)] for name in (*names, *added)))
        self.writers = [
            {market: RowWriter(each, self.header, added) for market, each in markets.items()} for markets in products
        ]
        """For each product, by market."""


class RowWriter:
    """Converts one market's offers to rows. Where each cell comes from is worked out once, for all of them."""

    def __init__(self, policies: MarketPolicies, header: Sequence[str], added: Mapping[str, str]) -> None:
        policy, tried, tried_columns = policies.live, policies.tried, policies.tried_columns()
        self.currency, self._decimals = policy.currency, currency_decimals(policy.currency)
        roles = {name: role for name, role in _named_columns(policy) if role in _ROLES}
        # A group column with another use, such as a feature or the date, keeps to that.
        for each, own in (policy, kept_columns(policy)), (tried, tried_columns):
            group = hashed_column(each) if each else None
            if group and group in own and header_key(group) not in map(header_key, (*roles, *added)):
                roles[group] = "unit"
        self._has_price = "price" in roles.values()
        self._derived = policy.derived
        dates = {header_key(source): source for each in policy.derived.values() for source in each.sources}
        # The engine's own booking date outranks the quote's time, so that a row's dates give its derived values.
        self._sent_date = next((dates.get(header_key(name)) for name, role in roles.items() if role == "date"), None)
        self._sent_date_columns = [
            column
            for column, name in enumerate(header)
            if self._sent_date and header_key(name) == header_key(self._sent_date) and name not in TRACING_COLUMNS
        ]
        self._readers = _readers(policy, kept_columns(policy))
        # A date or a unit is no kind of booking: a short outage would make it lack most of its outcomes.
        kinds = {*map(header_key, (*kept_columns(policy), *tried_columns))} - {*dates, *map(header_key, roles)}
        self.describing = {place: name for place, name in enumerate(header) if header_key(name) in kinds}
        """The columns by which training tells the market's offers apart, by their places in a row."""
        self._tried_readers = _readers(tried, tried_columns) if tried else []
        self._tried_derived = [{name: tried.derived[name]} for name in tried_columns if tried and name in tried.derived]
        # The sources of each column, best first. Without any it is blank, which to training means "not known".
        sources: defaultdict[str, list[int]] = defaultdict(list)
        for name, place in (
            *((name, _ROLES.index(role)) for name, role in roles.items()),
            *((name, place) for place, (name, _) in enumerate(self._readers + self._tried_readers, len(_ROLES))),
            *((name, _ROLES.index(role)) for name, role in added.items()),
        ):
            sources[header_key(name)].append(place)
        columns = [list(dict.fromkeys(sources[header_key(name)])) or [-1] for name in header]
        self._arrange = itemgetter(*(places[0] for places in columns))
        self._fallbacks = [(column, place) for column, places in enumerate(columns) for place in places[1:]]

    def row(self, offer: LoggedOffer, page: PageCells) -> list[str] | None:
        """The offer's cells in the order of the header, or None if training would refuse the row.

        An `amount` is written as the markup, so leave out one that was not asked.
        """
        if self._has_price and offer.fare is None:
            return None
        context, cells = orjson.loads(offer.context), self._role_cells(offer, page)
        if self._derived:
            try:
                context = with_derived(context, self._derived, day_of(offer.quote_id))
            except InputError:
                return None
        for name, read in self._readers:
            cell = read(context.get(name))
            if cell is None:
                return None
            cells.append(cell)
        if self._tried_readers:
            cells += self._tried_cells(context, day_of(offer.quote_id))
        cells.append(BLANK)
        row = list(self._arrange(cells))
        for column, place in self._fallbacks:
            row[column] = row[column] or cells[place]
        if self._sent_date and read_iso(sent := _text(context.get(self._sent_date))):
            for column in self._sent_date_columns:
                row[column] = sent
        return row

    def _tried_cells(self, context: Mapping[str, JsonValue], today: int) -> list[str]:
        """The cells of the tried policy's columns. One that it cannot read is blank, so that the offer still counts."""
        for derived in self._tried_derived:
            with suppress(InputError):
                context = with_derived(context, derived, today)
        return [read(context.get(name)) or BLANK for name, read in self._tried_readers]

    def _role_cells(self, offer: LoggedOffer, page: PageCells) -> list[str]:
        fare, markup = offer.fare, offer.quoted_markup
        if offer.amount is not None:
            rounded = round(offer.amount, self._decimals)
            markup = f"{rounded if rounded == offer.amount else offer.amount.normalize():f}"
        return [
            offer.market,
            f"{Decimal(fare):f}" if fare else BLANK,
            markup,
            f"{Decimal(fare) + Decimal(markup):f}" if fare and self._has_price else BLANK,
            "1" if offer.quantity else "0",
            quoted_at(offer.quote_id).isoformat(timespec="milliseconds"),
            self.currency,
            str(offer.quantity),
            str(offer.refunded),
            # Twelve digits drop the rounding error of a sum of shares, which could exceed 1.
            BLANK if offer.propensity is None or offer.amount is not None else f"{offer.propensity:.12g}",
            offer.product,
            page.page,
            _hash_cell("u", offer.unit),
            offer.quote_id,
            str(offer.version),
            _hash_cell("b", offer.booking),
            "0" if offer.amount is None else "1",
            datetime.fromtimestamp(offer.revised_at / 1000, UTC).isoformat(timespec="milliseconds")
            if offer.revised_at
            else BLANK,
            page.beside,
        ]


def _hash_cell(letter: str, keyed_hash: int | None) -> str:
    """A hash in hexadecimal, after a letter that keeps a spreadsheet from taking it for a number."""
    return BLANK if keyed_hash is None else f"{letter}{keyed_hash % 2**64:016x}"


def _named_columns(policy: Policy) -> list[tuple[str, str | None]]:
    """Each column that the policy's config names, with its role if it has one."""
    columns = _ColumnConfig.model_validate(policy.provenance.config).columns
    return [*((name, role) for role, name in columns.items() if name), *((name, None) for name in kept_columns(policy))]


def _readers(policy: Policy, names: Sequence[str]) -> list[tuple[str, Callable[[JsonValue], str | None]]]:
    """Each of these columns of a policy, with the function from its value to its cell."""
    features = {feature.name: feature for feature in policy.features}
    cost = policy.cost and policy.cost.column and header_key(policy.cost.column)
    return [
        (name, partial(_cost_cell, policy.currency) if header_key(name) == cost else _cell_reader(features.get(name)))
        for name in names
    ]


def _cell_reader(feature: Feature | None) -> Callable[[JsonValue], str | None]:
    """The function from a kept value to its cell. One that is no feature's is written as it was sent."""
    if feature is None:
        return _text
    cached = lru_cache(_CACHED_VALUES, typed=True)(partial(_feature_cell, feature))
    return lambda value: None if isinstance(value, list | dict) else cached(value)


def _cost_cell(currency: str, value: JsonValue) -> str:
    """A quote's own cost as a plain number. It is blank wherever the usual one was assumed."""
    return BLANK if (cost := read_cost(value, currency)) is None else format_number(cost)


def _feature_cell(feature: Feature, value: str | float | bool | None) -> str | None:
    """A feature's value as training reads it, or None if training would refuse it."""
    if value_key(value) == BLANK or (feature.type == "number" and is_blank(value)):
        return BLANK
    if feature.type == "number":
        number = feature.number(value)
        if number is None and not (feature.unit or feature.cuts) and units_of(_text(value)):
            return _text(value)  # An imported table does not test it, so training has yet to find its unit.
        return None if number is None else feature.format(number)
    level = feature.level(value)
    if level is None:
        # A category learns new values. An ordered feature cannot place them.
        return _text(value) if feature.type == "category" and len(_text(value)) <= MAX_NAME else None
    return feature.labels[level]


def _text(value: JsonValue) -> str:
    return BLANK if value is None or isinstance(value, list | dict) else str(value).strip()
