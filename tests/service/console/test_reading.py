from policy_store.records import MarketChoice, Promotion, Rollback
from service.console import reading
from service.console.reading import Traffic
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry


def test_pages_hold_every_market_once_and_a_search_is_plain_text(store, admin, monkeypatch):
    monkeypatch.setattr(reading, "PAGE_SIZE", 2)
    names = ["100% full", "A", "b", "C", "São Paulo"]
    for name in reversed(names):
        admin.publish(flat_policy(10, market=name))
    with store.database.transaction() as session:
        pages = [reading.fleet_page(session, "", page) for page in (1, 2, 3)]
        found = {text: reading.fleet_page(session, text, 1)[1] for text in ("%", "_", "SÃO")}
    assert [([each.market for each in page], total) for page, total in pages] == [
        (names[:2], 5),
        (names[2:4], 5),
        (names[4:], 5),
    ]
    assert found == {"%": 1, "_": 0, "SÃO": 1}


def test_history_names_the_version_that_a_rollback_really_reaches(store, admin):
    admin.publish(flat_policy(10, market="other"))
    for markup in (10, 20, 30):
        admin.publish(flat_policy(markup))
    admin.promote([Promotion(market="JFK-LAX", version=version) for version in (3, 1)])
    with store.database.transaction() as session:
        history = reading.market_history(session, MarketChoice(market="jfk-lax"))
    assert [each.version for each in history.changes] == [1, 3, 3, 2, 1]
    assert history.rollback_to == admin.rollback([Rollback(market="JFK-LAX")])[0].version == 3


def test_traffic_counts_only_recent_quotes_however_their_market_was_spelt(store, admin, monkeypatch):
    admin.publish(flat_policy(10))
    log_quotes(
        store,
        [
            make_entry(days_old=2, reason="default_action"),
            make_entry(days_old=0.5, reason="nearest_rule"),
            make_entry(days_old=0.4, market="jfk-lax", reason="default_market"),
            make_entry(days_old=0.3, product="bags", reason="default_action"),
            make_entry(),
        ],
    )
    with store.database.transaction() as session:
        markets, _ = reading.fleet_page(session, "", 1)
        assert reading.recent_traffic(session, markets) == {markets[0]: Traffic(quotes=3, defaults=2)}
        monkeypatch.setattr(reading, "RECENT_QUOTES", 3)
        assert reading.recent_traffic(session, markets) == {markets[0]: Traffic(quotes=2, defaults=1)}
