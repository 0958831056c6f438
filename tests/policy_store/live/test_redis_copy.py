import json
from contextlib import closing

import pytest

from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.errors import InputError, UnavailableError
from coat_store.live import redis_copy
from coat_store.live.state import LivePolicies
from coat_store.policy.policy import Policy
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion, Rollback
from tests.policies import flat_policy
from tests.servers import Redis, RedisNode, eventually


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
    admin.promote(Promotion(market=market))


def copied_markups(redis):
    with redis.client() as client:
        [state] = client.keys("coat:*:state")
        prefix = state.removesuffix(":state")
        pointers, documents = json.loads(client.get(f"{prefix}:state"))["live"], client.hgetall(f"{prefix}:documents")
    assert len(documents) == len(pointers)
    return {market: Policy.model_validate_json(documents[name]).default_markup for _, market, _, name in pointers}


def test_redis_holds_exactly_what_is_live(admin, redis):
    make_live(admin, 10)
    make_live(admin, 20)
    admin.publish(flat_policy(30))
    assert copied_markups(redis) == {"JFK-LAX": 20}
    admin.rollback(Rollback(market="JFK-LAX"))
    assert copied_markups(redis) == {"JFK-LAX": 10}


def test_two_databases_on_one_redis_keep_their_own_copies(admin, store, redis, tmp_path):
    make_live(admin, 10)
    with closing(Store(StoreSettings(database_url=f"sqlite:///{tmp_path}/staging.db", redis_url=redis.url))) as staging:
        make_live(Admin(staging, "ana", scale_lazily), 99)
        assert staging.redis.document(staging.redis.state().live[0]) == flat_policy(99).model_dump_json()
    assert store.redis.document(store.redis.state().live[0]) == flat_policy(10).model_dump_json()


def test_changes_go_on_without_redis_and_the_next_one_refills_it(admin, redis, caplog):
    redis.kill()
    make_live(admin, 10)
    assert "The change is stored" in caplog.text
    redis.start()
    make_live(admin, 20, "BOS-SFO")
    assert copied_markups(redis) == {"JFK-LAX": 10, "BOS-SFO": 20}


def test_a_slow_writer_does_not_replace_a_newer_copy(store, redis):
    admin = Admin(store, "ana", scale_lazily)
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


def test_a_user_without_channel_rights_updates_the_copy(store, redis):
    with redis.client() as client:
        client.execute_command("ACL", "SETUSER", "default", "resetchannels")
    make_live(Admin(store, "ana", scale_lazily), 0.5)
    assert copied_markups(redis) == {"JFK-LAX": 0.5}


def test_an_unknown_option_is_refused_at_once(redis):
    with pytest.raises(InputError, match="rediss://"):
        redis_copy.RedisCopy(f"{redis.url}?ssl=true", "origin")


@pytest.mark.parametrize(
    "fault",
    [
        "ACL SETUSER default -@write",
        "ACL SETUSER default resetkeys",
        "CONFIG SET maxmemory 1",
        "CONFIG SET min-replicas-to-write 1",
        "SET {documents} not-a-hash",
    ],
)
def test_no_fault_of_redis_fails_a_committed_change(admin, store, redis, caplog, fault):
    with redis.client() as client:
        client.execute_command(*fault.format(documents=store.redis.keys.documents).split())
    make_live(admin, 10)
    assert "The change is stored" in caplog.text
    assert [pointer.version for pointer in store.live.state().live] == [1]


def test_a_cluster_gets_the_copy_through_any_node_and_after_its_slot_moves(tmp_path):
    with RedisNode() as owner, RedisNode() as other, owner.client() as first, other.client() as second:
        first.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        first.execute_command("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)
        eventually(lambda: all(node.cluster("INFO")["cluster_state"] == "ok" for node in (first, second)))
        for node in (first, second):
            node.execute_command("ACL", "SETUSER", "coat", "on", ">p@ss", "~coat:*", "&coat:*", "+@all", "-@dangerous")
        first.execute_command("ACL", "SETUSER", "default", "-hset")  # So a redirected write must keep its login.
        url = other.url.replace("//", "//coat:p%40ss@")
        settings = StoreSettings(database_url=f"sqlite:///{tmp_path}/coat.db", redis_url=url)
        with (
            closing(Store(settings)) as store,
            closing(redis_copy.RedisCopy(owner.url, store.database.origin)) as reader,
        ):
            eventually(lambda: reader.await_announcement(0.1))  # The reply to subscribing.
            make_live(Admin(store, "ana", scale_lazily), 10)
            eventually(lambda: reader.await_announcement(0.1))
            assert copied_markups(owner) == {"JFK-LAX": 10}
            assert reader.is_up_to_date(store.live.stamp())
            assert reader.document(reader.state().live[0]) == flat_policy(10).model_dump_json()

            first.flushall()
            slot, heir = first.cluster("KEYSLOT", reader.keys.state), second.cluster("MYID")
            second.cluster("SETSLOT", slot, "IMPORTING", first.cluster("MYID"))
            for node in (second, first):
                node.cluster("SETSLOT", slot, "NODE", heir)
            with pytest.raises(UnavailableError):
                reader.state()
            reader.repair(store.live)
            assert copied_markups(other) == {"JFK-LAX": 10}
