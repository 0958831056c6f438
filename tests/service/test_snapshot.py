import pytest
from sqlalchemy import update

from policy_store.errors import InputError
from policy_store.records import Promotion
from policy_store.schema import VersionRow
from service.snapshot import load_snapshot
from tests.policies import flat_policy


def make_live(admin, markup, **names):
    published = admin.publish(flat_policy(markup, **names))
    admin.promote([Promotion(product=published.product, market=published.market)])


def test_only_changed_markets_are_compiled_again(admin, store):
    make_live(admin, 10, market="A")
    make_live(admin, 10, market="B")
    old = load_snapshot(store.live, None)
    make_live(admin, 20, market="B")
    new = load_snapshot(store.live, old)
    assert new.find(None, "A")[0] is old.find(None, "A")[0]
    assert [snapshot.find(None, "B")[0].pointer.version for snapshot in (old, new)] == [1, 2]


def test_an_unreadable_version_leaves_its_market_as_it_was_and_harms_no_other(admin, store):
    make_live(admin, 10, market="A")
    old = load_snapshot(store.live, None)
    make_live(admin, 20, market="A")
    make_live(admin, 30, market="B")
    with store.database.transaction(writing=True) as session:
        session.execute(update(VersionRow).filter_by(version=2).values(document="{"))
    new = load_snapshot(store.live, old)
    assert [new.find(None, market)[0].matcher.markups[1] for market in "AB"] == [10, 30]


def test_the_product_is_needed_once_several_are_live(admin, store):
    make_live(admin, 10)
    make_live(admin, 20, product="bags")
    snapshot = load_snapshot(store.live, None)
    assert snapshot.find(" BAGS", "JFK-LAX")[0].pointer.product == "bags"
    with pytest.raises(InputError, match="bags, upgrade"):
        snapshot.find(None, "JFK-LAX")
