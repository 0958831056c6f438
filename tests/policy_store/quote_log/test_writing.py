import json
from datetime import UTC, datetime, timedelta

from policy_store.quote_log import writing
from policy_store.quote_log.batches import MAX_TEXT, join, pack
from policy_store.quote_log.writing import Pruned, prune, write_batch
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


def test_values_that_sql_cannot_hold_are_mended(store):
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


def test_pruning_takes_old_quotes_their_outcomes_and_impossible_outcomes(store, monkeypatch):
    monkeypatch.setattr(writing, "_PRUNE_ROWS", 2)
    recent = make_entry(days_old=6)
    log_quotes(store, [recent, *(make_entry(days_old=8) for _ in range(5))], accepted=True)
    write_batch(store.database, pack([], [("f" * 32, True)]))
    assert prune(store.database, datetime.now(UTC) - timedelta(days=7)) == Pruned(quotes=5, outcomes=6)
    assert stored_quotes(store).keys() == stored_outcomes(store).keys() == {recent.quote_id}
