import pytest
from sqlalchemy import update

from coat_service.sync.snapshot import load_snapshot
from coat_store.errors import InputError
from coat_store.versions.records import Promotion, Rollback
from coat_store.versions.schema import MarketRow, VersionRow
from tests.policies import flat_policy, make_policy


def load(store, previous):
    return load_snapshot(store.live, store.live.state(), previous)


def make_live(admin, markup, **names):
    published = admin.publish(flat_policy(markup, **names))
    admin.promote(Promotion(product=published.product, market=published.market))


def test_only_changed_markets_are_compiled_again(admin, store):
    make_live(admin, 10, market="A")
    make_live(admin, 10, market="B")
    old = load(store, None)
    make_live(admin, 20, market="B")
    new = load(store, old)
    assert new.find(None, "A")[0] is old.find(None, "A")[0]
    assert [snapshot.find(None, "B")[0].pointer.version for snapshot in (old, new)] == [1, 2]


def test_an_unreadable_version_leaves_its_market_as_it_was_and_harms_no_other(admin, store):
    make_live(admin, 10, market="A")
    old = load(store, None)
    make_live(admin, 20, market="A")
    make_live(admin, 30, market="B")
    with store.database.transaction(writing=True) as session:
        session.execute(update(VersionRow).filter_by(version=2).values(document="{"))
    new = load(store, old)
    assert [new.find(None, market)[0].matcher.markups[1] for market in "AB"] == [10, 30]


def test_the_product_is_needed_once_several_are_live(admin, store):
    make_live(admin, 10)
    make_live(admin, 20, product="bags")
    snapshot = load(store, None)
    assert snapshot.find(" BAGS", "JFK-LAX")[0].pointer.product == "bags"
    with pytest.raises(InputError, match="bags, upgrade"):
        snapshot.find(None, "JFK-LAX")


def test_a_new_worker_finds_the_last_good_version_behind_corrupt_ones(admin, store):
    for markup in (10, 20, 30, 40):
        make_live(admin, markup)
    with store.database.transaction(writing=True) as session:
        session.execute(update(VersionRow).filter_by(version=3).values(document="{"))
        still_valid = flat_policy(4).model_dump_json()
        session.execute(update(VersionRow).filter_by(version=4).values(document=still_valid))
    snapshot = load(store, None)
    assert snapshot.find(None, "JFK-LAX")[0].matcher.markups[1] == 20
    assert [pointer.version for pointer in snapshot.corrupt] == [4]


def test_a_version_that_was_rolled_back_does_not_stand_in_for_a_corrupt_one(admin, store):
    for markup in (10, 20, 30):
        make_live(admin, markup)
    admin.promote(Promotion(market="JFK-LAX", version=2))
    for _ in range(2):
        admin.rollback(Rollback(market="JFK-LAX"))
    with store.database.transaction(writing=True) as session:
        session.execute(update(VersionRow).filter_by(version=2).values(document="{"))
    assert load(store, None).find(None, "JFK-LAX")[0].pointer.version == 1


def test_a_shadow_is_attached_to_the_live_table_until_it_is_stopped(admin, store):
    make_live(admin, 10)
    admin.publish(make_policy(context=("loyalty_tier",)))
    with store.database.transaction(writing=True) as session:
        session.execute(update(MarketRow).values(shadow_version=2))
    shadowed = load(store, None)
    table = shadowed.find(None, "JFK-LAX")[0]
    assert (table.pointer.version, table.shadow.pointer.version) == (1, 2)
    assert table.shadow.kept == ("days_to_departure", "fare_class", "loyalty_tier")
    with store.database.transaction(writing=True) as session:
        session.execute(update(MarketRow).values(shadow_version=None))
    assert load(store, shadowed).find(None, "JFK-LAX")[0].shadow is None
