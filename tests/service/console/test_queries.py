from datetime import UTC, datetime, timedelta

from coat_service.console import queries
from coat_store.versions.queries import MOVE_ACTIONS
from coat_store.versions.records import MarketChoice, Promotion, Promotions, Rollback, VersionChoice
from tests.policies import flat_policy


def test_every_market_is_listed_by_name_with_its_own_versions(store, admin):
    for market, markup in [("b", 10), ("C", 10), ("A", 10), ("b", 20), ("b", 30)]:
        admin.publish(flat_policy(markup, market=market))
    admin.promote(Promotion(market="b", version=2))
    with store.database.transaction() as session:
        listed = [(each.market, each.live, each.newest) for each in queries.all_markets(session)]
    assert listed == [("A", None, 1), ("b", 2, 3), ("C", None, 1)]


def test_history_names_the_version_that_a_rollback_really_reaches(store, admin):
    admin.publish(flat_policy(10, market="other"))
    for markup in (10, 20, 30):
        admin.publish(flat_policy(markup))
    admin.promote_batch(Promotions(promotions=[Promotion(market="JFK-LAX", version=version) for version in (3, 1)]))
    with store.database.transaction() as session:
        history = queries.market_history(session, VersionChoice(market="jfk-lax"))
    assert [each.version for each in history.changes] == [1, 3, 3, 2, 1]
    assert history.rollback_to == admin.rollback(Rollback(market="JFK-LAX")).version == 3


def test_a_chart_marks_only_its_own_markets_changes_of_live_version(store, admin):
    for market, markup in [("JFK-LAX", 10), ("other", 10), ("JFK-LAX", 20)]:
        admin.publish(flat_policy(markup, market=market))
        admin.promote(Promotion(market=market))
    admin.rollback(Rollback(market="JFK-LAX"))
    choice, now, hour = MarketChoice(market="JFK-LAX"), datetime.now(UTC), timedelta(hours=1)
    with store.database.transaction() as session:
        changes = queries.changes_since(session, choice, now - hour, MOVE_ACTIONS)
        assert queries.changes_since(session, choice, now + hour, MOVE_ACTIONS) == []
    assert [(each.action, each.version) for each in changes] == [("promote", 1), ("promote", 2), ("rollback", 1)]
