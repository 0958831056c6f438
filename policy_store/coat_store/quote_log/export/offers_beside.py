"""Finding, for each logged offer, the other products' offers to the same customer.

A page's quotes can be days apart, so the offers are sorted in a temporary SQLite file, and memory does not grow.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import orjson

from coat_store.policy.kept_columns import OfferBeside
from coat_store.quote_log.export.offer_pages import LoggedOffer
from coat_store.text.values import BLANK, value_key


class PageCells(NamedTuple):
    """An offer's cells of `PAGE` and `BESIDE`. They are blank where its page is not known."""

    page: str = BLANK
    beside: str = BLANK


class _Offer(NamedTuple):
    page: int
    quote_id: str
    product: str
    context: str
    answered: int
    listing: str


class OffersBeside:
    """The `PageCells` of some offers. Close it afterwards.

    Args:
        offers: Of all products.
        unanswered_refuse: Whether an offer with no outcome was declined. It is also if its product reports no refusals.
            Otherwise its page is not known.
    """

    def __init__(self, offers: Iterable[LoggedOffer], *, unanswered_refuse: bool) -> None:
        self._file = file = sqlite3.connect("")
        self._refusing: set[str] = set()
        file.execute(f"CREATE TABLE offers ({', '.join(_Offer._fields)})")
        file.execute("CREATE TABLE cells (quote_id PRIMARY KEY, page, beside) WITHOUT ROWID")
        file.executemany("INSERT INTO offers VALUES (?, ?, ?, ?, ?, ?)", self._listed(offers))
        in_order = map(_Offer._make, file.execute("SELECT * FROM offers ORDER BY page, quote_id"))
        customers = (each for _, page in groupby(in_order, lambda offer: offer.page) for each in _customers(list(page)))
        awaited = () if unanswered_refuse else self._refusing
        file.executemany(
            "INSERT INTO cells VALUES (?, ?, ?)", (row for each in customers for row in _cells(each, awaited))
        )

    def of(self, offer: LoggedOffer) -> PageCells:
        found = self._file.execute("SELECT page, beside FROM cells WHERE quote_id = ?", [offer.quote_id]).fetchone()
        return PageCells(*found or ())

    def close(self) -> None:
        self._file.close()

    def _listed(self, offers: Iterable[LoggedOffer]) -> Iterator[_Offer]:
        for offer in offers:
            if offer.answered and not (offer.quantity or offer.refunded):
                self._refusing.add(offer.product)
            if offer.page is not None:
                listing = OfferBeside.model_construct(
                    product=offer.product,
                    markup=float(offer.quoted_markup),
                    quantity=offer.quantity,
                    cost=None if offer.cost is None else float(offer.cost),
                    propensity=offer.propensity and min(offer.propensity, 1.0),
                ).model_dump_json(exclude_none=True)
                yield _Offer(offer.page, offer.quote_id, offer.product, offer.context, offer.answered, listing)


def _customers(page: Sequence[_Offer]) -> Iterable[Sequence[_Offer]]:
    """A page's offers by customer. Where a product has several, its nth in a context goes with the others' nth."""
    products = {offer.product for offer in page}
    if len(products) == len(page):
        return [page]
    contexts = [{key: value_key(value) for key, value in orjson.loads(offer.context).items()} for offer in page]
    values: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for offer, context in zip(page, contexts, strict=True):
        for item in context.items():
            values[item].add(offer.product)
    # A key that only some products keep, or that each has its own values of, tells no customers apart.
    shared = sorted({key for (key, _), having in values.items() if having == products})
    seen, customers = defaultdict[object, int](int), defaultdict(list)
    for offer, context in zip(page, contexts, strict=True):
        kind = tuple(map(context.get, shared))
        seen[kind, offer.product] += 1
        customers[kind, seen[kind, offer.product]].append(offer)
    return customers.values()


def _cells(offers: Sequence[_Offer], awaited: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """A page is named after its first quote, so its id is the same in every export."""
    for offer in offers:
        others = [each for each in offers if each is not offer]
        if all(each.answered or each.product not in awaited for each in others):
            yield offer.quote_id, f"p{offers[0].quote_id}", f"[{','.join(each.listing for each in others)}]"
