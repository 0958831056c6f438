import csv

import psycopg

from coat_store.versions.records import Promotion
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.quotes import EVERY_QUOTE
from tests.servers import Postgres, Service, eventually
from tests.state_folder import spilled


def test_a_quote_and_its_outcome_at_another_replica_become_an_offer(backend, admin, capsys, tmp_path):
    admin.publish(make_policy(context=("tier",)))
    admin.promote(Promotion(market="JFK-LAX"))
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
        "currency": "USD",
        "quantity": "1",
        "quote_booking": "",
        "quote_refunded": "0",
        "quote_markup_changed": "0",
        "quote_propensity": "",
        "quote_unit": "",
        "quote_revised_at": "",
    }


def test_kill_9_loses_only_what_is_neither_written_nor_spilled(tmp_path):
    def quote():
        return service.quote().raise_for_status().json()["quote_id"]

    def logged():
        with psycopg.connect(url) as connection:
            return {quote_id.hex for (quote_id,) in connection.execute(f"SELECT id FROM {EVERY_QUOTE}")}

    with Postgres() as postgres:
        url = postgres.new_database()
        with Service({"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(tmp_path)}) as service:
            service.make_live(make_policy())
            written = quote()
            eventually(lambda: logged() == {written} and not spilled(tmp_path))
            postgres.kill()
            on_disk = quote()
            eventually(lambda: on_disk in spilled(tmp_path))
            in_memory = quote()
            service.kill()
            postgres.start()
            service.start()
            eventually(lambda: not spilled(tmp_path))
        assert logged() - {in_memory} == {written, on_disk}
