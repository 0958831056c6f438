from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import delete

from coat_store.errors import NotFoundError
from coat_store.monitoring.records import MonitorQuery
from coat_store.monitoring.schema import expectations
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from tests.evidence import evidenced_policy
from tests.policies import flat_policy
from tests.quotes import make_entry


@pytest.fixture
def traded(admin, store):
    """JFK-LAX sells 2 of 4 offers today and 1 of 1 three days ago. NRT-ITM, an imported table, sells 1 in yen."""
    for policy in evidenced_policy(), flat_policy(900, market="NRT-ITM", currency="JPY"):
        admin.publish(policy)
        admin.promote(Promotion(market=policy.market))
    sold = [
        make_entry(rule=1, markup="100.00"),
        make_entry(rule=2, markup="50.00"),
        make_entry(rule=2, markup="50.00", days_old=3),
        make_entry(rule=1, markup="900", market="NRT-ITM"),
    ]
    unsold = [make_entry(rule=2, markup="50.00", booking=7) for _ in range(3)] + [make_entry(rule=None)]
    write_batch(store.database, pack(sold + unsold, [OutcomeEntry(quote.quote_id, True) for quote in sold]))


@pytest.mark.usefixtures("traded")
def test_figures_are_those_worked_by_hand(admin):
    report = admin.monitor(MonitorQuery())
    assert [(each.currency, str(each.revenue)) for each in report.fleet] == [("JPY", "900"), ("USD", "200.00")]
    assert [each.expected_conversion for each in report.markets] == [pytest.approx(0.25), None]

    (market,) = admin.monitor(MonitorQuery(market="jfk-lax")).markets
    assert (market.quotes, market.offers, market.sales, market.revenue_per_offer) == (7, 5, 3, 40)
    assert market.expected_revenue_per_offer == pytest.approx(0.25 * 0.4 * 100 + 0.75 * 0.2 * 50)
    assert [(day.revenue, day.settled) for day in market.days] == [(50, True), (150, False)]
    rules = [(rule.rule, rule.offers, rule.revenue, rule.expected_conversion) for rule in market.versions[0].rules]
    assert rules == [(1, 1, 100, 0.4), (2, 3, 100, 0.2), (None, 1, 0, None)]
    settled = {"offers": 1, "sales": 1, "revenue": 50, "expected_sales": 0.2, "expected_revenue": 10}
    assert dict(market.versions[0].rules[1].comparison) == pytest.approx(settled)
    assert (market.comparison.expected_sales, market.default_share) == pytest.approx((0.25, 1 / 7))


@pytest.mark.usefixtures("traded")
def test_a_period_is_widened_to_whole_days(admin):
    midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)

    def revenue(**period):
        return admin.monitor(MonitorQuery(market="JFK-LAX", **period)).markets[0].revenue

    assert revenue(until=midnight) == 50
    assert revenue(until=midnight + timedelta(seconds=1)) == 200
    assert revenue(since=midnight + timedelta(hours=23, minutes=59)) == 150


@pytest.mark.usefixtures("traded")
def test_a_version_published_without_an_expectation_gets_one(admin, store):
    before = admin.monitor(MonitorQuery()).markets
    with store.database.transaction(writing=True) as session:
        session.execute(delete(expectations))
    assert admin.monitor(MonitorQuery()).markets == before


@pytest.mark.usefixtures("traded")
def test_a_market_that_changed_currency_has_an_entry_for_each(admin):
    admin.publish(flat_policy(8, market="NRT-ITM", currency="EUR"))
    admin.promote(Promotion(market="NRT-ITM"))
    markets = admin.monitor(MonitorQuery(market="NRT-ITM")).markets
    assert [(each.currency, each.revenue) for each in markets] == [("EUR", Decimal(0)), ("JPY", Decimal(900))]
    for unknown in {"market": "LHR-CDG"}, {"product": "bags"}:
        with pytest.raises(NotFoundError):
            admin.monitor(MonitorQuery(**unknown))
