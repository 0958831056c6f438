import pytest
from sqlalchemy import update

from coat_store.errors import CorruptVersionError
from coat_store.versions.records import DiffChoice, Promotion, Promotions, Rollback, ShadowStart, VersionChoice
from coat_store.versions.schema import VersionRow
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from tests.policies import flat_policy


@pytest.fixture(params=["{", flat_policy(21).model_dump_json()], ids=["unreadable", "one digit changed"])
def damage_second_version(request, store, admin):
    admin.publish(flat_policy(10))
    admin.promote(Promotion(market="JFK-LAX"))
    admin.publish(flat_policy(20))

    def damage():
        with store.database.transaction(writing=True) as session:
            session.execute(update(VersionRow).filter_by(version=2).values(document=request.param))

    return damage


def test_a_corrupt_version_is_not_promoted_and_nor_is_the_rest_of_its_batch(admin, damage_second_version):
    admin.publish(flat_policy(30, market="BOS-SFO"))
    damage_second_version()
    with pytest.raises(CorruptVersionError, match='Version 2 of market "JFK-LAX" is damaged'):
        admin.promote_batch(
            Promotions(
                promotions=[Promotion(market="BOS-SFO"), Promotion(market="JFK-LAX", force=True, reason="Pilot")]
            )
        )
    assert [market.live_version for market in admin.catalogue().markets] == [None, 1]


def test_a_corrupt_version_is_not_shown_compared_or_shadowed(admin, damage_second_version):
    damage_second_version()
    with pytest.raises(CorruptVersionError):
        admin.policy(VersionChoice(market="JFK-LAX", version=2))
    with pytest.raises(CorruptVersionError):
        admin.diff(DiffChoice(market="JFK-LAX"))
    with pytest.raises(CorruptVersionError):
        admin.start_shadow(ShadowStart(market="JFK-LAX", version=2))


def test_an_export_names_a_corrupt_live_version_and_works_after_a_rollback(store, admin, damage_second_version):
    admin.promote(Promotion(market="JFK-LAX"))
    damage_second_version()
    with pytest.raises(CorruptVersionError, match='Version 2 of market "JFK-LAX"'):
        OfferExport(store.database, Selection())
    admin.rollback(Rollback(market="JFK-LAX"))
    assert "markup" in OfferExport(store.database, Selection()).header
