import fcntl
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
from sqlalchemy import delete, select, update

from coat_service.sync.disk_copy import DiskCopy
from coat_service.sync.snapshot_sync import SnapshotSync
from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.errors import UnavailableError
from coat_store.monitoring.schema import expectations
from coat_store.quote_log.id_hashes import IdHasher
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion, TokenRequest
from coat_store.versions.schema import AuditRow, MarketRow, StateRow, VersionRow
from tests.policies import flat_policy
from tests.servers import Postgres, Redis, eventually


class Site:
    """One database and one Redis, with as many replicas as a test asks for."""

    def __init__(self, stack, postgres, folder):
        self._stack, self.postgres, self.folder = stack, postgres, folder
        self.redis = stack.enter_context(Redis())
        self.url = postgres.new_database()

    def store(self, redis=True, url=None):
        settings = StoreSettings(database_url=url or self.url, redis_url=self.redis.url if redis else None)
        return self._stack.enter_context(closing(Store(settings)))

    def replica(self, disk="first", poll_seconds=0.05, **options):
        sync = SnapshotSync(self.store(**options), poll_seconds, self.folder / disk)
        self._stack.enter_context(sync.running())
        return sync

    def run_and_stop(self, disk, **options):
        with SnapshotSync(self.store(**options), 60, self.folder / disk).running():
            pass

    def wait_until_saved(self, replica):
        disk = DiskCopy(self.folder / "first" / self.store().database.origin)
        eventually(lambda: (state := disk.state()) and state.stamp.revision == replica.snapshot.revision)

    def make_live(self, markup, **options):
        admin = Admin(self.store(**options), "ana", scale_lazily)
        admin.publish(flat_policy(markup))
        admin.promote(Promotion(market="JFK-LAX"))

    def restore_to_first_version(self):
        with self.store().database.transaction(writing=True) as session:
            session.execute(delete(AuditRow).where(AuditRow.revision > 2))
            session.execute(delete(expectations).where(expectations.c.version > 1))
            session.execute(delete(VersionRow).where(VersionRow.version > 1))
            session.execute(update(MarketRow).values(live_version=1))
            session.execute(update(StateRow).values(revision=2))


@pytest.fixture(scope="module")
def own_postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def site(own_postgres, tmp_path):
    if own_postgres.process.poll() is not None:
        own_postgres.start()
    with ExitStack() as stack:
        site = Site(stack, own_postgres, tmp_path)
        site.make_live(10)
        yield site


def markup(sync):
    return sync.snapshot.find(None, "JFK-LAX")[0].matcher.markups[1]


def test_polling_alone_propagates_changes(site):
    replica = site.replica(redis=False)
    site.make_live(20)
    eventually(lambda: markup(replica) == 20)
    assert replica.health().redis_up is None


def test_redis_alone_propagates_changes_even_after_a_restart(site):
    replica = site.replica(poll_seconds=3600)
    site.make_live(20)
    eventually(lambda: markup(replica) == 20)
    site.redis.kill()
    site.make_live(30)
    eventually(lambda: not replica.health().redis_up)
    site.redis.start()
    eventually(lambda: markup(replica) == 30 and replica.health().redis_up)


@pytest.mark.parametrize("command", [["FLUSHALL"], ["DEL", "documents"], ["SET", "state", b"\xff"]], ids=lambda c: c[0])
def test_redis_is_repaired_without_waiting_for_a_change(site, command):
    site.replica()
    store = site.store()
    with site.redis.client() as client:
        client.execute_command(*(store.redis.keys._asdict().get(word, word) for word in command))
    eventually(lambda: store.redis.is_up_to_date(store.live.stamp()))
    site.postgres.kill()
    new = site.replica("second")
    assert (markup(new), new.health().source, new.health().database_up) == (10, "redis", False)


def test_without_channel_rights_a_replica_is_healthy_and_repairs_the_copy(site, caplog):
    with site.redis.client() as client:
        client.execute_command("ACL", "SETUSER", "default", "resetchannels")
    replica = site.replica()
    eventually(lambda: "may not subscribe" in caplog.text)
    site.make_live(20, redis=False)
    store = site.store()
    eventually(lambda: store.redis.is_up_to_date(store.live.stamp()))
    assert (markup(replica), replica.health().redis_up) == (20, True)
    assert not any(task.failures for task in replica.tasks)
    assert caplog.text.count("may not subscribe") == 1


def test_a_frozen_redis_is_reported_and_holds_up_nothing(site):
    replica = site.replica()
    with site.redis.frozen():
        site.make_live(20)
        eventually(lambda: markup(replica) == 20 and not replica.health().redis_up)
    store = site.store()
    eventually(lambda: replica.health().redis_up and store.redis.is_up_to_date(store.live.stamp()))


def test_a_frozen_postgres_is_reported_and_the_snapshot_ages(site):
    replica = site.replica()
    site.wait_until_saved(replica)  # Saving opens a connection, which could escape the freeze.
    with site.postgres.frozen():
        eventually(lambda: not replica.health().database_up)
        health = replica.health()
        assert (health.ready, health.redis_up, health.age_seconds > 1, markup(replica)) == (True, True, True, 10)
    site.make_live(20)
    eventually(lambda: markup(replica) == 20 and replica.health().database_up)


def test_with_nothing_to_start_from_a_replica_waits_for_the_database(site):
    site.postgres.kill()
    replica = site.replica(redis=False)
    assert not replica.health().ready
    with pytest.raises(UnavailableError):
        markup(replica)
    site.postgres.start()
    eventually(lambda: replica.health().ready)


@pytest.mark.parametrize("newer", ["redis", "disk"])
def test_the_newer_copy_is_taken(site, newer):
    site.run_and_stop("first")
    site.make_live(20, redis=newer == "redis")
    if newer == "disk":
        site.run_and_stop("first", redis=False)
    site.postgres.kill()
    replica = site.replica()
    assert (markup(replica), replica.health().source) == (20, newer)
    site.wait_until_saved(replica)
    assert markup(site.replica(redis=False)) == 20


def test_a_stale_copy_does_not_replace_what_a_replica_holds(site):
    site.make_live(20, redis=False)
    replica = SnapshotSync(site.store(), 60, site.folder)
    replica.refresh()
    site.postgres.kill()
    replica.refresh()
    assert markup(replica) == 20


def test_a_copy_from_before_a_restore_is_older_despite_its_revision(site):
    site.make_live(20)
    site.restore_to_first_version()
    site.run_and_stop("first", redis=False)
    site.postgres.kill()
    assert markup(site.replica()) == 10


def test_a_revision_used_again_after_a_restore_is_noticed(site):
    site.make_live(20)
    replica = SnapshotSync(site.store(), 60, site.folder)
    replica.refresh()
    revision = replica.snapshot.revision
    site.restore_to_first_version()
    site.make_live(30)
    replica.refresh()
    assert (replica.snapshot.revision, markup(replica)) == (revision, 30)


def test_a_token_from_a_host_with_a_slow_clock_is_not_taken_for_a_restored_one(site):
    site.make_live(10)
    store, revoked = site.store(), []
    replica = SnapshotSync(site.store(), 60, site.folder / "first", revoke=revoked.append)
    replica.refresh()
    Admin(store, "ana", scale_lazily).create_token(TokenRequest(name="engine", role="quote"))
    with store.database.transaction(writing=True) as session:
        creation = session.scalars(select(AuditRow).where(AuditRow.action == "create_token")).one()
        creation.at = datetime(2020, 1, 1, tzinfo=UTC)
    replica.refresh()
    assert (replica.snapshot.revision, revoked) == (store.live.stamp().revision, [])


def test_copies_of_another_database_are_ignored(site):
    site.run_and_stop("first")
    other = site.postgres.new_database()
    site.postgres.kill()
    assert not site.replica(url=other).health().ready


def test_two_databases_served_from_one_folder_each_start_from_their_own_snapshot(site):
    staging = site.postgres.new_database()
    site.make_live(99, url=staging)
    site.run_and_stop("first", redis=False)
    site.run_and_stop("first", redis=False, url=staging)
    site.postgres.kill()
    assert markup(site.replica(redis=False)) == 10
    assert markup(site.replica(redis=False, url=staging)) == 99


def test_copies_hold_the_fallback_version_for_a_corrupt_policy(site):
    site.make_live(20, redis=False)
    with site.store().database.transaction(writing=True) as session:
        session.execute(update(VersionRow).filter_by(version=2).values(document="{"))
    site.run_and_stop("first")
    site.postgres.kill()
    for replica in (site.replica("second"), site.replica(redis=False)):
        assert (markup(replica), [pointer.version for pointer in replica.health().corrupt]) == (10, [2])


def test_a_policy_corrupt_in_redis_is_taken_from_disk(site):
    site.run_and_stop("first")
    documents = site.store().redis.keys.documents
    with site.redis.client() as client:
        client.hset(documents, client.hkeys(documents)[0], flat_policy(1).model_dump_json())
    site.postgres.kill()
    replica = site.replica()
    assert (markup(replica), replica.health().corrupt) == (10, ())


def test_an_unusable_folder_is_reported_and_used_once_it_is_mended(site):
    (site.folder / "first").write_text("not a folder")
    replica = site.replica()
    eventually(lambda: not replica.health().disk_up)
    assert markup(replica) == 10
    (site.folder / "first").unlink()
    eventually(lambda: replica.health().disk_up)
    shutil.copytree(site.folder / "first", site.folder / "second")
    site.postgres.kill()
    assert markup(site.replica("second", redis=False)) == 10


def test_a_replica_is_ready_before_its_snapshot_is_on_disk(site):
    folder = site.folder / "first" / site.store().database.origin / "snapshot-2"
    folder.mkdir(parents=True)
    with ThreadPoolExecutor() as pool, (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # As another worker holds it while saving.
        replica = pool.submit(site.replica).result(timeout=20)
        assert (markup(replica), replica.health().disk_up, (folder / "state.json").exists()) == (10, True, False)
    site.wait_until_saved(replica)


def hashed(replica):
    return replica.id_hasher and replica.id_hasher.booking("upgrade", "JFK-LAX", "cart-81f3")


def test_a_booking_has_one_hash_from_any_source_unless_the_operator_sets_a_key(site):
    first = site.replica()
    site.wait_until_saved(first)
    own = SnapshotSync(site.store(), 60, site.folder / "own", "k" * 32)
    own.refresh()
    site.postgres.kill()
    replicas = [first, site.replica("second"), site.replica(redis=False)]
    assert [replica.health().source for replica in replicas] == ["database", "redis", "disk"]
    assert hashed(first) == hashed(replicas[1]) == hashed(replicas[2]) is not None
    assert hashed(own) == IdHasher("k" * 32).booking("upgrade", "JFK-LAX", "cart-81f3") != hashed(first)


def test_the_snapshot_of_release_0_2_0_is_served_in_an_outage_and_never_written(site):
    site.run_and_stop("first")
    own = site.folder / "first" / site.store().database.origin / "snapshot-2"
    folder = own.rename(site.folder / "first" / own.name)
    state = (folder / "state.json").read_text()
    site.postgres.kill()
    replica = site.replica(redis=False)
    assert markup(replica) == 10
    assert hashed(replica)
    site.postgres.start()
    eventually((own / "state.json").exists)
    assert (folder / "state.json").read_text() == state
