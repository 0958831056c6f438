import json
from contextlib import closing

import pytest

from policy_store import redis_copy
from policy_store.live import LivePolicies
from policy_store.policy import Policy
from policy_store.records import Promotion, Rollback
from policy_store.settings import StoreSettings
from policy_store.store import Admin, Store
from tests.policies import flat_policy
from tests.servers import Redis


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


@pytest.fixture
def store(postgres, redis):
    with closing(Store(StoreSettings(database_url=postgres.new_database(), redis_url=redis.url))) as store:
        yield store


def make_live(admin, markup, market="JFK-LAX"):
    admin.publish(flat_policy(markup, market=market))
    admin.promote([Promotion(market=market)])


def copied_markups(redis):
    with redis.client() as client:
        pointers, documents = json.loads(client.get(redis_copy.STATE))["live"], client.hgetall(redis_copy.DOCUMENTS)
    assert len(documents) == len(pointers)
    return {market: Policy.model_validate_json(documents[name]).default_markup for _, market, _, name in pointers}


def test_redis_holds_exactly_what_is_live(admin, redis):
    make_live(admin, 10)
    make_live(admin, 20)
    admin.publish(flat_policy(30))
    assert copied_markups(redis) == {"JFK-LAX": 20}
    admin.rollback([Rollback(market="JFK-LAX")])
    assert copied_markups(redis) == {"JFK-LAX": 10}


def test_changes_go_on_without_redis_and_the_next_one_refills_it(admin, redis, caplog):
    redis.kill()
    make_live(admin, 10)
    assert "The change is stored" in caplog.text
    redis.start()
    make_live(admin, 20, "BOS-SFO")
    assert copied_markups(redis) == {"JFK-LAX": 10, "BOS-SFO": 20}


def test_a_slow_writer_does_not_replace_a_newer_copy(store, redis):
    admin = Admin(store, "ana")
    make_live(admin, 10)
    overtaking = [20]

    class Overtaken(LivePolicies):
        def state(self):
            read = super().state()
            if overtaking:
                make_live(admin, overtaking.pop())
            return read

    store.redis.update(Overtaken(store.database))
    assert copied_markups(redis) == {"JFK-LAX": 20}
