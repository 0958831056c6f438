import json
from contextlib import closing

import pytest

from coat_store.quote_log.batches import MAX_TEXT, join, pack
from coat_store.quote_log.staging import write_batch
from coat_store.settings import StoreSettings
from coat_store.store import Store
from tests.quotes import log_quotes, make_entry, stored_outcomes, stored_quotes


def test_a_quote_is_stored_once_with_only_the_kept_context(store):
    context = {"fare_class": "'); DROP TABLE quotes; --", "email": "ana@example.com"}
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
