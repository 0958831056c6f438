"""An independent ledger of offers, kept from plain lists of quotes and reports as the manual describes."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

FLAGS = "accepted", "shown", "refunded"


class CountedQuote(NamedTuple):
    quote: object
    shown: bool
    answered: bool
    quantity: int
    refunded: bool
    amount: Decimal | None
    impossible: bool


class CountedOffer(NamedTuple):
    first: object
    markup: Decimal
    amount: Decimal
    answered: bool
    quantity: int
    refunded: bool


def random_report(rng, quote_id, *, dated=True):
    """The body of a sale, a refusal, a refund or a correction. Its amount may be a discount, in cents or a total."""
    amount = rng.choice(["19.99", "15.50", "85", "140", "260", "14000"])
    facts = rng.choice(
        [
            *[{"accepted": True, "quantity": rng.choice([None, 1, 2, 4, 30]), "markup": rng.choice([None, amount])}]
            * 5,
            *[{"accepted": False}] * 2,
            {"shown": rng.choice([False, False, True])},
            {"markup": amount},
            {"quantity": rng.choice([1, 3])},
            {"refunded": rng.choice([True, True, False])},
            {"refunded_quantity": rng.choice([0, 1, 1, 2])},
            {rng.choice(FLAGS): False, "correction": True},
        ]
    )
    moment = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(microseconds=rng.randrange(10**12))
    report = {"quote_id": quote_id, **facts, "reported_at": moment.isoformat() if dated else None}
    return {name: value for name, value in report.items() if value is not None}


def count_quotes(quotes, reports):
    """Quotes have `quote_id`, `booking`, `unit` and `markup`. Reports are request bodies, in order of arrival."""
    said = defaultdict(dict)
    for report in sorted(reports, key=lambda report: report.get("reported_at", "now")):
        facts = said[report["quote_id"]]
        for name, value in report.items():
            if name not in FLAGS or value or report.get("correction") or name not in facts:
                facts[name] = value
        if "accepted" in report and (report["accepted"] or report.get("correction")):
            facts["withdrawn"] = not report["accepted"]
    return [_quote(quote, said[quote.quote_id]) for quote in sorted(quotes, key=lambda quote: quote.quote_id)]


def _quote(quote, facts):
    bought = facts.get("quantity", 1)
    kept = 0 if facts.get("refunded") else max(0, bought - facts.get("refunded_quantity", 0))
    refunded = not kept and not facts.get("withdrawn")
    quoted = Decimal(quote.markup)
    amount = quoted if facts.get("withdrawn") else Decimal(facts.get("markup", quoted))
    possible = quoted / 4 <= amount < quoted * (Decimal("1.6") if bought > 1 else 2)
    return CountedQuote(
        quote,
        shown=facts.get("shown", True) or facts.get("accepted", False) or refunded,
        answered="accepted" in facts or refunded,
        quantity=kept if facts.get("accepted") else 0,
        refunded=refunded,
        amount=amount if possible and amount != quoted else None,
        impossible=not possible,
    )


def count_offers(quotes, reports):
    bookings = defaultdict(list)
    for each in count_quotes(quotes, reports):
        if each.shown:
            quote = each.quote
            bookings[quote.quote_id if quote.booking is None else quote.booking, Decimal(quote.markup)].append(each)
    offers = []
    for group in bookings.values():
        bought = [each for each in group if (each.quantity or each.refunded) and each.quote.unit is not None]
        for unit in sorted({each.quote.unit for each in bought})[1:]:
            further = [each for each in bought if each.quote.unit == unit]
            offers.append(_offer(further))
            group[:] = [each for each in group if each not in further]
        offers.append(_offer(group))
    return offers


def _offer(quotes):
    first, quantity = quotes[0].quote, max(each.quantity for each in quotes)
    amounts = [each.amount for each in quotes if each.amount]
    amounts = [each.amount for each in quotes if each.amount and each.quantity] or amounts or [Decimal(first.markup)]
    refunded = not quantity and any(each.refunded for each in quotes)
    answered = any(each.answered for each in quotes)
    return CountedOffer(first, Decimal(first.markup), max(amounts), answered, quantity, refunded)


def count_totals(quotes, reports, key):
    """The totals for each value of `key(quote)`, without zeros."""
    totals = defaultdict(Counter)
    for quote in quotes:
        totals[key(quote)]["quotes"] += 1
    for offer in count_offers(quotes, reports):
        totals[key(offer.first)].update(
            offers=1,
            answered=offer.answered,
            sales=offer.quantity > 0,
            refunds=offer.refunded,
            quantity=offer.quantity,
            revenue=offer.quantity * offer.amount,
        )
    return {each: +counts for each, counts in totals.items()}
