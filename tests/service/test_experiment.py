"""An experiment through the real service, on Postgres and Redis with two workers."""

from collections import Counter, defaultdict
from contextlib import closing

import pytest
from scipy.stats import chisquare

from coat.client import Booking, Client, OutcomeReport
from coat_store.store import Store, StoreSettings
from tests.policies import flat_policy
from tests.quotes import stored_quotes
from tests.servers import Postgres, Redis, Service, eventually
from tests.state_folder import saved_state

UNITS = [f"XX{number} 2027-03-14" for number in range(1000)]
MARKUPS = {"live": 100, "version 2": 110, "-20%": 80, "-10%": 90, "+10%": 110, "+20%": 120}
SHARES = {"live": 0.4, "version 2": 0.2, "-20%": 0.1, "-10%": 0.1, "+10%": 0.1, "+20%": 0.1}
CONNECTIONS = 20
"""Enough that each worker all but surely gets some."""


@pytest.fixture(autouse=True)
def _no_certificates(monkeypatch, tmp_path):
    """Each of the many clients would load them all, for plain HTTP."""
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))


def quote_all(service, spell=str):
    """A quote for each unit, in order, over several connections."""
    quotes, size = [], len(UNITS) // CONNECTIONS
    for first in range(0, len(UNITS), size):
        with Client(service.url, timeout=30) as client:
            quotes += client.quotes([Booking("JFK-LAX", unit=spell(unit)) for unit in UNITS[first : first + size]])
    return quotes


def start(service, **settings):
    """Start an experiment, and wait until both workers serve it."""
    service.make_live(flat_policy(100))
    service.admin("POST", "policies", json=flat_policy(110).model_dump(mode="json")).raise_for_status()
    service.admin("POST", "experiments/start", json={"market": "JFK-LAX", "version": 2, **settings}).raise_for_status()
    eventually(lambda: all(quote_in_arm(service) for _ in range(CONNECTIONS)))


def quote_in_arm(service):
    request = {"market": "JFK-LAX", "unit": "probe"}
    return service.http.post("/v1/quote", json=request, headers={"Connection": "close"}).json().get("arm")


def test_shares_and_propensities_are_right_and_a_unit_keeps_its_table_with_both_stores_down():
    with Postgres() as postgres, Redis() as redis:
        url = postgres.new_database()
        with Service({"COAT_DATABASE_URL": url, "COAT_REDIS_URL": redis.url}, workers=2) as service:
            start(service, share=0.2, vary=0.2, vary_share=0.4)
            quotes = quote_all(service)
            arms = Counter(quote.arm for quote in quotes)
            assert chisquare([arms[arm] for arm in SHARES], [len(UNITS) * p for p in SHARES.values()]).pvalue > 1e-6
            assert {(quote.arm, quote.markup) for quote in quotes} == set(MARKUPS.items())

            eventually(lambda: (state := saved_state(service.folder / "coat-state")) and state.periods)
            postgres.kill()
            redis.kill()
            service.stop()
            service.start()
            again = quote_all(service, spell=lambda unit: unit.lower().replace(" ", "  "))
            assert [(quote.arm, quote.markup) for quote in again] == [(quote.arm, quote.markup) for quote in quotes]

            postgres.start()
            with closing(Store(StoreSettings(database_url=url))) as store:
                ids = [quote.quote_id for quote in quotes + again]
                eventually(lambda: stored_quotes(store).keys() >= set(ids), seconds=60)
                rows = list(map(stored_quotes(store).get, ids))
    tables = defaultdict(set)
    for row in rows:
        tables[row.unit].add((row.arm, row.markup))
        same = [share for arm, share in SHARES.items() if MARKUPS[arm] == MARKUPS[row.arm]]
        assert row.propensity == pytest.approx(sum(same))
    assert [len(seen) for seen in tables.values()] == [1] * len(UNITS)


def test_an_arm_that_sells_nothing_is_closed_once_unattended(postgres):
    with Service({"COAT_DATABASE_URL": postgres.new_database(), "COAT_WAIT_HOURS": "0"}, workers=2) as service:
        start(service, share=0.5, max_loss=0.05)
        quotes = quote_all(service)
        reports = [OutcomeReport(each.quote_id, each.arm == "live" and at % 2 == 0) for at, each in enumerate(quotes)]
        with Client(service.url, timeout=30) as client:
            assert not any(client.outcomes(reports))

        def closures():
            return [each for each in service.admin("GET", "audit").json()["entries"] if each["action"] == "close_arm"]

        eventually(closures, seconds=120)
        eventually(lambda: {(quote.arm, quote.markup) for quote in quote_all(service)} == {("live", 100)})
        assert len(closures()) == 1
