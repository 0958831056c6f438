"""Reported amounts: what they earn, when they are the price that was offered, and the alert."""

import json
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from pydantic import ValidationError

from coat_store.monitoring.records import MonitorQuery
from coat_store.quote_log.amount_faults import AmountQuery
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from coat_store.workflows.rollup.pruning import prune
from tests.coat.command import run_coat
from tests.policies import flat_policy
from tests.policy_store.quote_log.test_export import exported
from tests.quotes import arriving, log_quotes, make_entry, report

on_sqlite = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def _live(admin):
    admin.publish(flat_policy(60))
    admin.promote(Promotion(market="JFK-LAX", version=1))


def quoted(store, count=1, **fields):
    log_quotes(store, quotes := [make_entry(markup="60.00", **fields) for _ in range(count)])
    return quotes


def figures(admin):
    return admin.monitor(MonitorQuery()).markets[0]


def alerts(admin):
    return [alert.detail for alert in figures(admin).alerts if alert.code == "amounts"]


def test_a_sale_follows_each_correction_and_refund(admin, store):
    quotes = quoted(store)
    for facts, revenue in [
        ({"accepted": True, "quantity": 4}, 240),
        ({"quantity": 3}, 180),
        ({"refunded_quantity": 1}, 120),
        ({"accepted": False}, 120),
        ({"markup": 50}, 100),
        ({"refunded": True, "refunded_quantity": 2}, 50),
        ({"refunded": True}, 0),
        ({"refunded": False}, 0),
        ({"refunded": True, "refunded_quantity": 1, "correction": True}, 100),
        ({"refunded": False, "refunded_quantity": 0, "correction": True}, 150),
        ({"quantity": 9, "reported_at": "2020-01-01T00:00"}, 150),
        ({"accepted": False, "correction": True}, 0),
        ({"accepted": True, "reported_at": "2020-01-01T00:00"}, 0),
        ({"accepted": True}, 150),
    ]:
        report(store, quotes, **facts)
        assert figures(admin).revenue == revenue, facts


@on_sqlite
def test_reports_are_ordered_by_their_time_in_utc_and_then_by_arrival(admin, store):
    quotes = quoted(store)
    for quantity, moment in (5, "2026-03-01T09:00"), (4, "2026-03-01T10:00+01:00"), (7, "2026-03-01T10:30+02:00"):
        report(store, quotes, accepted=True, quantity=quantity, reported_at=moment)
    assert figures(admin).quantity == 4


@on_sqlite
@pytest.mark.parametrize(
    "facts",
    [{"correction": True}, {"quantity": 0}, {"refunded_quantity": -1}, {"shown": True, "reported_at": "0001-01-01"}],
)
def test_a_report_that_says_nothing_or_nonsense_is_refused(facts):
    with pytest.raises(ValidationError):
        Outcome(quote_id="0" * 32, **facts)


@on_sqlite
def test_a_withdrawn_sale_is_no_refund_has_no_amount_and_is_not_unmatched(admin, store):
    quotes = [*quoted(store), make_entry()]
    report(store, quotes, accepted=True)
    report(store, quotes[:1], refunded=True, markup=6000)
    assert admin.monitor(MonitorQuery()).unmatched.total == 1
    report(store, quotes, accepted=False, correction=True)
    assert figures(admin).refunds == 0
    assert not alerts(admin)
    assert admin.monitor(MonitorQuery()).unmatched.total == 0


@on_sqlite
def test_a_cart_has_one_offer_for_the_flights_that_it_compares_and_a_sale_for_each_that_it_buys(admin, store):
    log_quotes(store, quotes := [make_entry(markup="60.00", booking=1, unit=unit) for unit in (1, 2, 2, 3)])
    report(store, quotes[1:3], accepted=True)
    assert (figures(admin).offers, figures(admin).revenue) == (1, 60)
    report(store, quotes[3:], accepted=True)
    assert (figures(admin).sales, figures(admin).revenue) == (2, 120)


@on_sqlite
@pytest.mark.parametrize(
    ("markup", "quantity"),
    [(6000, 1), (600, 1), (6, 1), ("0.60", 1), (0, 1), (-60, 1), (120, 1), (180, 3), (120, 2), (100, 2)],
)
def test_an_amount_that_cannot_be_right_counts_as_quoted_and_is_listed_until_it_is_corrected(
    admin, store, markup, quantity
):
    [quote] = quotes = quoted(store)
    report(store, quotes, accepted=True, markup=markup, quantity=quantity)
    assert figures(admin).revenue == 60 * quantity
    [alert] = alerts(admin)
    assert quote.quote_id in alert
    [listed] = admin.amount_faults(AmountQuery(market="jfk-lax")).amounts
    assert listed.reported == Decimal(markup)
    assert [row["markup"] for row in exported(store)[0]] == ["60.00"]
    report(store, quotes, markup=55)
    assert figures(admin).revenue == 55 * quantity
    assert not alerts(admin)
    assert not admin.amount_faults(AmountQuery()).total


def test_the_command_lists_them_newest_first_until_they_are_pruned(store, capsys):
    old, new = quoted(store, days_old=9) + quoted(store)
    report(store, [old, new], accepted=True, markup=6000)
    listed = run_coat(capsys, "log", "amounts", "--limit", 1).out
    assert listed.splitlines()[1].split() == [new.quote_id, "JFK-LAX", "upgrade", "60.00", "6,000.00", "\N{EN DASH}"]
    assert "markup: 2." in listed
    prune(store.database, datetime.now(UTC) - timedelta(days=5))
    assert json.loads(run_coat(capsys, "log", "amounts", "--json").out)["total"] == 1


ENGINES = {
    "net of tax": (False, lambda sold, draw: 50 if sold else None),
    "refusals repeat the quote": (False, lambda sold, draw: 50 if sold else 60),
    "one channel's commission": (False, lambda sold, draw: 54 if sold and draw < 0.4 else None),
    "a cent off": (False, lambda sold, draw: "59.99" if sold else None),
    "a few refusals too": (False, lambda sold, draw: 50 if sold or draw < 0.02 else None),
    "a third of the refusals too": (False, lambda sold, draw: 50 if sold or draw < 0.33 else None),
    "tax on top of a discount": (
        False,
        lambda sold, draw: (54 if draw < 0.3 else 60) * (Decimal("0.8") if sold else 1),
    ),
    "tax on top of a rise": (False, lambda sold, draw: 55 if sold else 66),
    "a discount for some": (True, lambda sold, draw: 45 if draw < 0.25 else None),
    "a rise for all": (True, lambda sold, draw: 66),
    "a rise for all, and a few strays": (True, lambda sold, draw: 62 if sold and draw < 0.01 else 66),
    "prices of its own": (True, lambda sold, draw: round(40 + 40 * draw)),
}


@on_sqlite
@pytest.mark.parametrize(("asked", "amount"), ENGINES.values(), ids=ENGINES)
def test_an_amount_is_exported_as_the_price_only_if_refusals_have_it_too(admin, store, asked, amount):
    rng, quotes, reports = random.Random(1), quoted(store, 400), []
    for quote in quotes:
        draw = rng.random()
        sold = rng.random() < 0.35 - 0.2 * draw
        reports.append({"quote_id": quote.quote_id, "accepted": sold, "markup": amount(sold, draw)})
    write_batch(store.database, pack([], arriving(reports)))
    rows, export = exported(store)
    expected = {each["quote_id"]: Decimal(each["markup"] or 60) if asked else 60 for each in reports}
    assert {row["quote_id"]: Decimal(row["markup"]) for row in rows} == expected
    assert bool(export.at_quoted_markup) == bool(alerts(admin)) == (not asked)
    assert figures(admin).revenue == sum(Decimal(each["markup"] or 60) for each in reports if each["accepted"])


@on_sqlite
def test_a_sale_net_of_tax_does_not_make_a_refusal_of_its_bookings_other_quotes(admin, store):
    report(store, quoted(store, 3, booking=1)[-1:], accepted=True, markup=50)
    assert (figures(admin).offers, figures(admin).revenue) == (1, 50)


def test_sales_that_release_0_2_0_stored_net_of_tax_keep_their_revenue_and_are_exported_as_quoted(admin, store):
    quotes = quoted(store, 60)
    write_batch(store.database, pack([], [OutcomeEntry(quote.quote_id, True, markup="50") for quote in quotes[:20]]))
    rows, _ = exported(store, declined_after=timedelta(0))
    assert {row["markup"] for row in rows} == {"60.00"}
    assert figures(admin).revenue == 1000
