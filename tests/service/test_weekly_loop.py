import csv

from policy_store.records import Promotion
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.servers import Service


def test_a_quote_and_its_outcome_at_another_replica_become_an_offer(backend, admin, capsys, tmp_path):
    admin.publish(make_policy(context=("tier",)))
    admin.promote([Promotion(market="JFK-LAX")])
    context = {"days_to_departure": "5", "fare_class": " y", "tier": "gold", "email": "ana@example.com"}
    with Service(backend) as one, Service(backend) as other:
        quote = one.http.post("/v1/quote", json={"market": "jfk-lax", "fare": 249, "context": context}).json()
        other.http.post("/v1/outcomes", json={"quote_id": quote["quote_id"], "accepted": True}).raise_for_status()
    assert run_coat(capsys, "log", "export", "--out", tmp_path / "offers.csv").code == 0
    [offer] = csv.DictReader((tmp_path / "offers.csv").read_text().splitlines())
    del offer["quoted_at"]
    assert offer == {
        "market": "JFK-LAX",
        "fare": "249.00",
        "markup": "140.00",
        "accepted": "1",
        "days_to_departure": "5",
        "fare_class": "Y",
        "tier": "gold",
        "quote_id": quote["quote_id"],
        "policy_version": "1",
    }
