import json
from contextlib import closing
from uuid import UUID

import pytest
from sqlalchemy import select

from coat_store.quote_log.batches import MAX_TEXT, OutcomeEntry, QuoteEntry, join, pack
from coat_store.quote_log.schema import outcome_reports, staged_quotes
from coat_store.quote_log.staging import write_batch
from coat_store.store import Store, StoreSettings
from tests.quotes import log_quotes, make_entry, stored_outcomes, stored_quotes

QUOTE = {
    "product": "bag",
    "market": "JFK-LAX",
    "version": 3,
    "rule": 4,
    "reason": "matched",
    "fare": "249.00",
    "markup": "40.00",
    "context": {},
    "shadow_version": 5,
    "shadow_markup": "45.00",
    "booking": 6,
    "key_faults": "[]",
    "period": 7,
    "arm": "live",
    "unit": 8,
    "propensity": 0.25,
    "cost": 9.5,
    "cost_assumed": True,
    "shopper": 10,
    "page": 11,
}
OUTCOME = {
    "accepted": True,
    "shown": False,
    "markup": "35.5",
    "quantity": 3,
    "refunded": None,
    "refunded_quantity": 2,
    "sale_reports": 1,
    "correction": True,
    "stamp": "0a",
}


def test_rows_are_packed_as_spills_of_format_3_hold_them():
    batch = pack([QuoteEntry(quote_id="f0", **QUOTE)], [OutcomeEntry(quote_id="f0", **OUTCOME)])
    priced = b'"f0","bag","JFK-LAX",3,4,"matched","249.00","40.00",{}'
    assert batch.quotes == b'[%b,5,"45.00",6,"[]",7,"live",8,0.25,9.5,true,10,11]' % priced
    assert batch.outcomes == b'["f0",true,false,"35.5",3,null,2,1,true,"0a"]'


def test_every_column_holds_the_field_of_its_name(store):
    key = make_entry().quote_id
    write_batch(store.database, pack([QuoteEntry(quote_id=key, **QUOTE)], [OutcomeEntry(quote_id=key, **OUTCOME)]))
    with store.database.transaction() as session:
        quote = session.execute(select(staged_quotes)).mappings().one()
        outcome = session.execute(select(outcome_reports)).mappings().one()
    assert quote == QUOTE | {"id": str(UUID(key)), "context": "{}"}
    assert outcome == OUTCOME | {"quote_id": str(UUID(key)), "markup": 35.5}


def test_a_quote_is_stored_once(store):
    context = {"fare_class": "'); DROP TABLE quotes; --"}
    entry = make_entry(context=context, rule=None, shadow_version=2, shadow_markup="0.10")
    log_quotes(store, [entry, entry])
    log_quotes(store, [entry])
    [row] = stored_quotes(store).values()
    assert row[1:8] == ("upgrade", "JFK-LAX", 1, None, "matched", "249.00", "140.00")
    assert json.loads(row.context) == {"fare_class": context["fare_class"]}
    assert (row.shadow_version, row.shadow_markup) == (2, "0.10")


def test_an_acceptance_outranks_a_refusal_in_any_order_and_needs_no_quote(store):
    first, second, together, refused = (make_entry().quote_id for _ in range(4))
    write_batch(store.database, pack([], [(first, True), (second, False), (together, True), (together, False)]))
    write_batch(store.database, pack([], [(first, False), (second, True), (refused, False), (refused, False)]))
    assert stored_outcomes(store) == {first: True, second: True, together: True, refused: False}


def test_values_that_sql_cannot_hold_are_sanitised(store):
    mended = [
        ("a\0b", "a\ufffdb"),
        ("\ud800", "\ufffd"),
        ("\\u0000", "\\u0000"),
        (10**30, str(10**30)),
        (float("nan"), None),
        ("x" * 5000, "x" * MAX_TEXT),
        (["x"] * 5000, None),
    ]
    entries = [make_entry(context={"fare_class": sent}, market="\udc00") for sent, _ in mended[:1]]
    entries += [make_entry(context={"fare_class": sent}) for sent, _ in mended[1:]]
    log_quotes(store, entries)
    rows = stored_quotes(store)
    assert [json.loads(rows[each.quote_id].context)["fare_class"] for each in entries] == [kept for _, kept in mended]


def test_a_row_that_the_database_refuses_loses_no_other(store):
    good = [make_entry() for _ in range(6)]
    answers = [(each.quote_id, True) for each in good]
    batch = join([pack(good[:2], []), pack([], answers), pack([make_entry(market=None), *good[2:]], [])])
    assert write_batch(store.database, batch) == 1
    assert stored_quotes(store).keys() == stored_outcomes(store).keys() == {each.quote_id for each in good}


@pytest.mark.parametrize(
    ("encoding", "stored_name"), [("LATIN1", r"\u0141\xf3d\u017a"), ("LATIN2", "Łódź"), ("SQL_ASCII", "Łódź")]
)
def test_no_row_or_context_is_lost_to_the_databases_encoding(postgres, encoding, stored_name):
    cities = ["Łódź", "Zürich", "東京 🛫", '"\\u0141"']
    entries = [make_entry(market="Zürich", context={"fare_class": city}) for city in cities]
    entries.append(make_entry(market="Łódź", reason="default_market", context={"fare_class": "東京"}))
    with closing(Store(StoreSettings(database_url=postgres.new_database(encoding)))) as store:
        log_quotes(store, entries, accepted=True)
        rows = [stored_quotes(store)[entry.quote_id] for entry in entries]
        assert len(stored_outcomes(store)) == len(entries)
    assert [json.loads(row.context) for row in rows] == [entry.context for entry in entries]
    assert [row.market for row in rows] == ["Zürich"] * len(cities) + [stored_name]
