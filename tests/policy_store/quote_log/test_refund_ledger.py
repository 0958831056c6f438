"""Refund rows that are loaded at the same time."""

from concurrent.futures import ThreadPoolExecutor

from coat_store.quote_log.merging import stored_outcomes
from coat_store.workflows.outcome_loading import SalesLoad, load_sales
from coat_store.workflows.rollup.backlog import roll_up
from tests.quotes import log_quotes, make_entry


def test_concurrent_loads_and_rollups_count_each_refund_once(store):
    quote = make_entry()
    log_quotes(store, [quote])
    load_sales(store.database, SalesLoad(outcomes=[{"quote_id": quote.quote_id, "accepted": True, "quantity": 20}]))

    def refund(ticket):
        file = {"key": str(ticket), "path": str(ticket), "refund_rows": 1, "sold": [], "refunded": []}
        rows = {"quote_id": quote.quote_id, "refunds": [{"items": 1, "marks": {"passenger": str(ticket)}}]}
        load_sales(store.database, SalesLoad(outcomes=[], refunds={"file": file, "quotes": [rows]}))
        if ticket % 4 == 0:
            roll_up(store.database)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(refund, [*range(8), *range(8)]))
    with store.database.transaction() as session:
        assert stored_outcomes(session.connection(), [quote.quote_id])[quote.quote_id].refunded_quantity == 8
