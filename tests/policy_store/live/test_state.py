import json

from hypothesis import given, settings

from coat_store.versions.queries import Pointer, verified_document
from tests.databases import sql
from tests.policies import policies


@settings(max_examples=40, derandomize=True, deadline=None)
@given(policies())
def test_a_stored_document_has_its_policys_hash_until_it_is_changed(policy):
    pointer, document = Pointer(policy.product, policy.market, 1, policy.content_hash()), policy.model_dump_json()
    assert verified_document(document, pointer.content_hash) == document
    assert verified_document(document.replace("USD", "EUR"), pointer.content_hash) is None
    assert verified_document(document[:-1], pointer.content_hash) is None


def test_the_challengers_of_twelve_thousand_markets_are_loaded(backend, store):
    store.live.stamp()
    period = json.dumps({"arms": [{"version": 1}, {"version": 2}, {"version": 3, "closed": True}]})
    ids = "WITH RECURSIVE ids(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM ids WHERE n < 12000)"
    for rows in (
        "markets SELECT n, 'p', n, 'p', n, 1, NULL FROM ids",
        "versions SELECT n, v, n * 10 + v, 1, NULL, current_timestamp, 'ana', '' "
        "FROM ids, (SELECT n AS v FROM ids WHERE n <= 3) AS three",
        "experiments SELECT n, n, current_timestamp, NULL FROM ids",
        f"experiment_periods SELECT n, n, current_timestamp, NULL, '{period}' FROM ids",
    ):
        sql(backend["COAT_DATABASE_URL"], f"{ids} INSERT INTO {rows}")
    assert set(store.live.state().version_arms) == {Pointer("p", str(n), 2, f"{n}2") for n in range(1, 12_001)}
