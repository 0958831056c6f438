"""Planted faults, through the log and the rollup."""

import json
from datetime import UTC, datetime

import pytest
from sqlalchemy import func, select

from coat_store.monitoring.records import MonitorQuery
from coat_store.monitoring.schema import active_hours, quote_blocks
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.ids import day_of, quoted_at
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from coat_store.workflows.rollup.backlog import roll_up
from tests.evidence import evidenced_policy
from tests.quotes import make_entry

RENAMED = json.dumps({"missing": ["fare_class"], "new": ["fareCls"]})


@pytest.fixture(autouse=True)
def _live(admin):
    admin.publish(evidenced_policy())
    admin.promote(Promotion(market="JFK-LAX"))


def trade(store, quotes, sell_every=4, **changes):
    """By default as in training: a quarter of the offers are in rule 1, and a quarter sell. Only sales are reported."""
    entries = [make_entry(**{"rule": 2 if number % 4 else 1} | changes) for number in range(quotes)]
    sales = [OutcomeEntry(entry.quote_id, True) for entry in entries[::sell_every]] if sell_every else []
    write_batch(store.database, pack(entries, sales))
    roll_up(store.database)
    return entries


def alerts(admin, **query):
    return {alert.code: alert.detail for alert in admin.monitor(MonitorQuery(**query)).markets[0].alerts}


@pytest.mark.parametrize("good_quotes", [0, 3050])
def test_a_renamed_key_that_the_rules_absorb_is_named_until_it_is_mended(admin, store, good_quotes):
    trade(store, good_quotes)
    assert alerts(admin) == {}
    trade(store, 600, key_faults=RENAMED)
    assert alerts(admin)["default_share"].endswith('Missing keys: "fare_class". New keys: "fareCls".')
    trade(store, 600)
    assert alerts(admin) == {}
    with store.database.transaction() as session:
        kept = session.scalar(select(func.sum(quote_blocks.c.quotes)))
    assert kept == (2000 + 450 if good_quotes else 1200)


def test_a_jump_in_the_defaults_share_names_the_key_with_unknown_values(admin, store):
    trade(store, 1000)
    trade(store, 300, rule=None, reason="default_action", key_faults='{"unknown":["fare_class"]}')
    assert alerts(admin)["default_share"].endswith('against 0% at first. Unknown values: "fare_class".')


def test_halved_conversion_counts_only_once_sales_have_had_time(admin, store):
    trade(store, 1600, sell_every=8)
    assert alerts(admin) == {}
    assert list(alerts(admin, wait_hours=0)) == ["conversion"]


def test_a_new_mix_is_not_taken_for_a_change_in_conversion(admin, store):
    trade(store, 100)
    assert alerts(admin) == {}
    trade(store, 1500, sell_every=2, rule=1)
    assert list(alerts(admin, wait_hours=0)) == ["booking_mix"]


def test_silence_is_reported_until_quotes_and_outcomes_come(admin, store):
    entries = trade(store, 400, sell_every=None, days_old=50)
    assert list(alerts(admin)) == ["no_outcomes", "no_quotes"]
    write_batch(store.database, pack([make_entry()], [OutcomeEntry(entries[0].quote_id, True)]))
    assert alerts(admin) == {}


def test_active_hours_are_those_of_the_quotes_however_often_each_is_seen(store):
    ages = 0.1, 0.1, 0.5, 0.52, 1.3
    ids = [entry.quote_id for age in ages for entry in trade(store, 2, days_old=age)]
    with store.database.transaction() as session:
        rows = session.execute(select(active_hours.c.day, active_hours.c.hours)).all()
    stored = {(day, hour) for day, bits in rows for hour in range(31) if bits >> hour & 1}
    assert stored == {(day_of(each), quoted_at(each).hour) for each in ids}


def test_totals_that_are_behind_are_not_taken_for_silence(admin, store, monkeypatch):
    trade(store, 400, days_old=3)
    write_batch(store.database, pack([make_entry(days_old=2.99)], []))
    monkeypatch.setattr("coat_store.admin.refresh_totals", lambda database: None)
    assert (datetime.now(UTC) - admin.monitor(MonitorQuery()).counted_until).days == 2
    assert alerts(admin) == {}
