from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from coat_store.errors import ConflictError, InputError, NotFoundError
from coat_store.policy.evidence import Evidence
from coat_store.sql.schema import Base
from coat_store.versions.records import (
    AuditQuery,
    MarketChange,
    Moment,
    Promotion,
    Promotions,
    Rollback,
    Rollbacks,
    ShadowStart,
    TokenRequest,
    VersionChoice,
)
from tests.policies import flat_policy, make_policy

KEEP = Evidence(rows=100, objective=1, bound=1, uplift=None, recommendation="keep")


def publish_versions(admin, count):
    for markup in range(count):
        admin.publish(flat_policy(markup))


def promote(admin, version=None, market="JFK-LAX", **fields):
    return admin.promote(Promotion(market=market, version=version, **fields))


def test_the_same_content_is_the_same_version(admin):
    published = [admin.publish(policy) for policy in (make_policy(), flat_policy(10), make_policy())]
    assert [(each.version, each.new) for each in published] == [(1, True), (2, True), (1, False)]
    assert admin.policy(VersionChoice(market="JFK-LAX", version=1)).policy == make_policy()
    assert len(admin.audit().entries) == 2


def test_a_market_is_found_however_it_is_spelt(admin):
    admin.publish(flat_policy(10, market="São Paulo/'; --"))
    assert admin.publish(flat_policy(20, market="SÃO  PAULO/'; --", product="Upgrade")).version == 2
    move = promote(admin, market=" são paulo/'; --")
    assert (move.market, move.version) == ("São Paulo/'; --", 2)


def test_rollback_walks_back_through_what_was_live(admin):
    publish_versions(admin, 4)
    back = Rollback(market="JFK-LAX")
    for version in (2, 1, 1, 3):
        promote(admin, version)
    assert admin.rollback(back).version == 1
    promote(admin, 4)
    assert [admin.rollback(back).version for _ in range(2)] == [1, 2]
    with pytest.raises(ConflictError, match="no earlier live version"):
        admin.rollback(back)
    assert [pointer.version for pointer in admin.catalogue().markets[0].versions] == [1, 2, 3, 4]
    assert admin.catalogue().markets[0].live_version == 2


def test_a_policy_that_is_not_recommended_needs_force_and_a_reason(admin):
    start = datetime.now(UTC)
    admin.publish(make_policy(evidence=KEEP))
    for half in ({}, {"force": True}, {"reason": "Pilot"}, {"force": True, "reason": " "}):
        with pytest.raises(ConflictError, match="recommends keeping"):
            promote(admin, **half)
    promote(admin, force=True, reason="Pilot")
    entry = admin.audit().entries[0]
    assert (entry.action, entry.actor, entry.forced, entry.reason) == ("promote", "ana", True, "Pilot")
    assert start <= entry.at <= datetime.now(UTC)


@pytest.mark.parametrize("unknown", [Promotion(market="JFK-LAX", version=9), Promotion(market="nowhere")])
def test_promotions_happen_together_or_not_at_all(admin, store, unknown):
    publish_versions(admin, 1)
    before = admin.audit(), admin.catalogue(), store.live.stamp().revision
    with pytest.raises(NotFoundError):
        admin.promote_batch(Promotions(promotions=[Promotion(market="JFK-LAX"), unknown]))
    assert (admin.audit(), admin.catalogue(), store.live.stamp().revision) == before


def test_the_product_is_needed_only_where_the_market_has_several(admin):
    for policy in (flat_policy(1), flat_policy(1, product="bags"), flat_policy(1, product="bags", market="BOS-SFO")):
        admin.publish(policy)
    assert promote(admin, market="BOS-SFO").product == "bags"
    with pytest.raises(InputError, match='"bags", "upgrade"'):
        promote(admin)
    assert promote(admin, product="UPGRADE").product == "upgrade"


def test_racing_publishers_get_a_version_each(admin):
    with ThreadPoolExecutor(6) as pool:
        published = list(pool.map(admin.publish, [flat_policy(markup % 6) for markup in range(12)]))
    assert sorted(each.version for each in published if each.new) == [1, 2, 3, 4, 5, 6]


def test_one_of_several_racing_promotions_wins(admin):
    publish_versions(admin, 6)
    with ThreadPoolExecutor(6) as pool:
        races = [pool.submit(promote, admin, version, expect_live=0) for version in range(1, 7)]
    [winner] = [race.result() for race in races if not isinstance(race.exception(), ConflictError)]
    assert admin.policy(VersionChoice(market="JFK-LAX")).version == winner.version


def test_the_audit_is_paged_newest_first(admin):
    publish_versions(admin, 4)
    first = admin.audit(AuditQuery(limit=2))
    last = admin.audit(AuditQuery(before=first.next_before, limit=2))
    assert [entry.version for entry in first.entries + last.entries] == [4, 3, 2, 1]
    assert last.next_before is None


def test_what_was_live_can_be_asked_for_any_time(admin):
    publish_versions(admin, 2)
    back = Rollback(market="JFK-LAX")
    times = [datetime.now(UTC)]
    for change in (
        lambda: promote(admin, 1),
        lambda: promote(admin, 2),
        lambda: admin.retire(MarketChange(market="JFK-LAX")),
        lambda: admin.rollback(back),
        lambda: admin.start_shadow(ShadowStart(market="JFK-LAX", version=1)),
        lambda: admin.rollback(back),
        lambda: admin.rollback(Rollback(market="JFK-LAX", or_retire=True)),
    ):
        change()
        times.append(datetime.now(UTC))
    live = [[each.version for each in admin.live_at(Moment(at=time)).markets] for time in times]
    assert live == [[], [1], [2], [], [2], [2], [1], []]


def test_rollbacks_happen_together_or_not_at_all(admin):
    publish_versions(admin, 2)
    for version in (1, 2):
        promote(admin, version)
    before = admin.audit(), admin.catalogue()
    with pytest.raises(NotFoundError):
        admin.rollback_batch(Rollbacks(rollbacks=[Rollback(market="JFK-LAX"), Rollback(market="nowhere")]))
    assert (admin.audit(), admin.catalogue()) == before


def test_a_shadow_needs_a_live_version_in_its_currency_and_ends_with_it(admin):
    publish_versions(admin, 2)
    admin.publish(flat_policy(5, currency="EUR"))
    with pytest.raises(ConflictError, match="no live version"):
        admin.start_shadow(ShadowStart(market="JFK-LAX"))
    promote(admin, 1)
    with pytest.raises(ConflictError, match="same currency"):
        admin.start_shadow(ShadowStart(market="JFK-LAX"))
    admin.start_shadow(ShadowStart(market="JFK-LAX", version=2))
    assert admin.catalogue().markets[0].shadow_version == 2
    promote(admin, 2)
    assert admin.catalogue().markets[0].shadow_version is None
    assert [entry.action for entry in admin.audit(AuditQuery(limit=3)).entries] == [
        "promote",
        "stop_shadow",
        "start_shadow",
    ]


def test_no_table_holds_a_tokens_secret(admin, store):
    secret = admin.create_token(TokenRequest(name="engine", role="quote")).secret
    with store.database.transaction() as session:
        everything = str([session.execute(table.select()).all() for table in Base.metadata.sorted_tables])
    assert "engine" in everything
    assert secret not in everything
