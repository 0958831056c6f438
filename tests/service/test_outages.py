"""Two replicas under quote load, while their Postgres and Redis are killed, frozen and started again."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.policies import flat_policy
from tests.servers import Postgres, Redis, Service, eventually
from tests.state_folder import saved_state

MARKETS = ["JFK-LAX", "BOS-SFO"]
MOST_BATCHES = 20_000


def quoted_version(service):
    """Version N charges 10 N in both markets, which always move together, so any mixture shows."""
    batch = {"requests": [{"market": market} for market in MARKETS]}
    quotes = service.http.post("/v1/quotes", json=batch).raise_for_status().json()["quotes"]
    version = quotes[0]["version"]
    assert [(quote["version"], quote["markup"]) for quote in quotes] == [(version, f"{10 * version}.00")] * 2
    return version


@contextmanager
def quote_load(replicas):
    done = threading.Event()

    def ask(service):
        seen = set()
        for _ in range(MOST_BATCHES):
            if done.wait(0.005):
                break
            seen.add(quoted_version(service))
        return seen

    with ThreadPoolExecutor(len(replicas)) as pool:
        askers = [pool.submit(ask, replica) for replica in replicas]
        try:
            yield
        finally:
            done.set()
        assert all(len(asker.result()) > 1 for asker in askers)


def promote(service, version):
    return service.admin(
        "POST", "promotions/batch", json={"promotions": [{"market": each, "version": version} for each in MARKETS]}
    )


def roll_back(service):
    return service.admin("POST", "rollbacks/batch", json={"rollbacks": [{"market": each} for each in MARKETS]})


def test_no_quote_fails_or_mixes_versions_and_no_acknowledged_change_is_lost():
    with Postgres() as postgres, Redis() as redis:
        variables = {"COAT_DATABASE_URL": postgres.new_database(), "COAT_REDIS_URL": redis.url}
        with Service(variables) as first, Service(variables) as second:
            acknowledged = []

            def reaches_both(response, version):
                response.raise_for_status()
                acknowledged.append(version)
                eventually(lambda: quoted_version(first) == quoted_version(second) == version)

            def wait_for_postgres():
                eventually(lambda: all(each.admin("GET", "policies").is_success for each in (first, second)))

            for markup in (10, 20, 30, 40):
                for market in MARKETS:
                    policy = flat_policy(markup, market=market).model_dump(mode="json")
                    first.admin("POST", "policies", json=policy).raise_for_status()
            promote(first, 1).raise_for_status()
            acknowledged.append(1)
            eventually(lambda: second.quote().is_success)

            with quote_load([first, second]):
                reaches_both(promote(second, 2), 2)
                redis.kill()
                reaches_both(promote(first, 3), 3)
                redis.start()
                last_words = roll_back(second)
                postgres.kill()
                reaches_both(last_words, 2)  # The other replica may have only Redis to learn it from.
                assert promote(first, 4).status_code == 503
                redis.kill()
                postgres.start()
                wait_for_postgres()
                reaches_both(promote(first, 4), 4)
                redis.start()
                with postgres.frozen():
                    assert roll_back(second).status_code == 503
                wait_for_postgres()
                reaches_both(roll_back(first), 2)

            entries = second.admin("GET", "audit").json()["entries"]
            moves = [each for each in entries if each["market"] == MARKETS[0] and each["action"] != "publish"]
            assert [move["version"] for move in reversed(moves)] == acknowledged

            # The copy on disk is written just after a change, from the database.
            disk = first.folder / "coat-state"
            eventually(lambda: (state := saved_state(disk)) and {pointer.version for pointer in state.live} == {2})
            postgres.kill()
            redis.kill()
            first.stop()
            first.start()
            assert quoted_version(first) == 2
            assert first.http.get("/readyz").status_code == 200
            metrics = first.http.get("/metrics").text
            assert dict(re.findall(r'^coat_up\{\w+="(database|redis)"\} (\S+)', metrics, re.M)) == {
                "database": "0.0",
                "redis": "0.0",
            }
            assert re.search(r'^coat_snapshot_source\{\w+="disk"\} 1', metrics, re.M)
