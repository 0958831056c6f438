from policy_store.records import Promotion
from tests.policies import flat_policy
from tests.servers import Postgres, Redis, Service, eventually


def quotes(service, markup):
    return lambda: service.quote().json().get("markup") == markup


def test_a_change_made_elsewhere_is_picked_up(backend, admin):
    with Service(backend) as service:
        assert service.quote().status_code == 404
        admin.publish(flat_policy(10))
        admin.promote([Promotion(market="JFK-LAX")])
        eventually(quotes(service, "10.00"))


def test_redis_alone_carries_changes_even_after_a_restart(postgres):
    with Redis() as redis:
        variables = {
            "COAT_DATABASE_URL": postgres.new_database(),
            "COAT_REDIS_URL": redis.url,
            "COAT_POLL_SECONDS": "3600",
        }
        with Service(variables) as writer, Service(variables) as reader:
            writer.make_live(flat_policy(10))
            eventually(quotes(reader, "10.00"))
            redis.kill()
            writer.make_live(flat_policy(20))
            redis.start()
            eventually(quotes(reader, "20.00"))


def test_quotes_outlast_postgres_and_a_new_replica_waits_for_it():
    with Postgres() as postgres:
        variables = {"COAT_DATABASE_URL": postgres.new_database()}
        with Service(variables) as running:
            running.make_live(flat_policy(10))
            postgres.kill()
            assert running.admin("GET", "policies").json()["code"] == "unavailable"
            with Service(variables) as new:
                assert running.quote().json()["markup"] == "10.00"
                assert [each.http.get("/readyz").status_code for each in (running, new)] == [200, 503]
                assert new.quote().status_code == 503
                postgres.start()
                running.make_live(flat_policy(20))
                eventually(quotes(new, "20.00"))
