"""The pages of revenue and alerts, in a real browser, on planted traffic whose figures are worked out by hand."""

import re
from contextlib import closing
from decimal import Decimal

import pytest
from playwright.sync_api import expect
from sqlalchemy import select

from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.policy.evidence import RuleEvidence
from coat_store.policy.policy import Rule
from coat_store.quote_log.schema import log_state
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion, Rollback, TokenRequest
from coat_store.workflows.rollup.backlog import roll_up
from tests.browser import NARROW, WIDE, open_tab, sign_in
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import ADMIN_TOKEN, Service

FAILING = "<b>Z & Z</b>"
IDLE_MARKETS = 26


def trained(market, markup=100):
    """Expects to sell one offer in five."""
    evidence = RuleEvidence(bookings=50_000, logged_markup=90, logged_conversion=0.2, expected_conversion=0.2)
    return flat_policy(markup, market=market, rules=[Rule(when={}, markup=markup, evidence=evidence)])


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A service, and a publisher's token. Each market is offered 100, on each of some days."""
    url = f"sqlite:///{tmp_path_factory.mktemp('store') / 'coat.db'}"
    with closing(Store(StoreSettings(database_url=url))) as store:
        admin = Admin(store, "ana", scale_lazily)

        def sell(policy, days_old, offers, sales):
            admin.publish(policy)
            admin.promote(Promotion(market=policy.market))
            for count, accepted in (sales, True), (offers - sales, False):
                entries = [make_entry(age, market=policy.market, markup=Decimal(100)) for age in days_old * count]
                log_quotes(store, entries, accepted)

        sell(trained("steady"), [5, 4, 3, 2, 0], offers=300, sales=60)
        sell(trained(FAILING), [5, 4, 3, 2, 0], offers=200, sales=10)
        sell(trained("new"), [0], offers=10, sales=1)
        sell(flat_policy(100, market="imported"), [3, 2, 0], offers=10, sales=5)
        sell(flat_policy(100, market="euro", currency="EUR"), [3, 2, 0], offers=10, sales=3)
        sell(trained("steady", 120), [], offers=0, sales=0)
        admin.rollback(Rollback(market="steady"))
        for number in range(IDLE_MARKETS):
            admin.publish(flat_policy(10, market=f"idle {number:02}%"))
        roll_up(store.database)
        token = admin.create_token(TokenRequest(name="ci", role="publisher")).secret
    with Service({"COAT_DATABASE_URL": url}) as service:
        yield service, token


@pytest.fixture(scope="module")
def tab(fleet):
    with open_tab() as tab:
        sign_in(tab, f"{fleet[0].url}/console")
        yield tab


@pytest.fixture
def visit(fleet, tab):
    def visit(address, width=WIDE):
        tab.page.set_viewport_size({"width": width, "height": 768})
        tab.page.goto(f"{fleet[0].url}/console{address}")
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
        return tab.page

    yield visit
    assert tab.problems == []


def plotted(page, chart, name):
    data = page.get_by_role("img", name=f"Chart: {chart}").evaluate("chart => chart.data")
    return [value for trace in data if trace.get("name") == name for value in trace["y"]]


def listed(page):
    return page.get_by_role("rowheader").get_by_role("link").all_inner_texts()


def test_the_first_screen_says_what_is_earned_and_what_is_wrong(visit):
    page = visit("")
    # On the four settled days, trained tables sold 280 offers of the 400 expected.
    expect(page.get_by_text("USD revenue is 30.0% below what training expected")).to_be_in_viewport()
    expect(page.locator(".facts")).to_contain_text(re.compile(r"\$36,600\s.*2,540\s.*366\s.*14\.4%", re.DOTALL))
    alerts = page.get_by_role("region", name="Alerts")
    expect(alerts.get_by_role("link", name=FAILING)).to_be_in_viewport()
    expect(alerts.get_by_text("Cure")).to_be_in_viewport()
    assert plotted(page, "Revenue by day", "Revenue") == [None, 7000, 7000, 7500, 7500, None, 7600]
    assert plotted(page, "Revenue by day", "Expected")[1:5] == [10_000, 10_000, 10_500, 10_500]

    page.get_by_role("link", name="EUR · €900").click()
    expect(page.get_by_text("Training set no expectation for EUR revenue")).to_be_visible()


def test_markets_in_trouble_come_first_and_the_rest_are_paged_and_searched(visit):
    first, second = listed(visit("", NARROW)), listed(visit("?page=2"))
    assert first[:2] == [FAILING, "steady"]
    assert (len(first), len({*first, *second})) == (25, 5 + IDLE_MARKETS)
    assert listed(visit("?alert=conversion")) == [FAILING]
    assert listed(visit("?search=E 07%25")) == ["idle 07%"]


def test_a_market_is_charted_with_its_changes_and_its_rules(visit):
    page = visit("/market?market=steady&days=7", NARROW)
    assert plotted(page, "Revenue per offer", "Actual") == [None, 20, 20, 20, 20, None, 20]
    chart = page.get_by_role("img", name="Chart: Conversion")
    expect(chart).to_contain_text("▼v1")
    expect(chart).to_contain_text("Still filling")
    expect(page.get_by_role("row", name="Version 1")).to_contain_text("$30,000")
    expect(page.get_by_role("region", name="Rules")).not_to_contain_text("Sells")

    visit("").get_by_role("rowheader").get_by_role("link", name=FAILING).click()
    expect(page.get_by_role("region", name="Alerts")).to_contain_text("Likely cause")
    expect(page.get_by_role("region", name="Rules")).to_contain_text(
        re.compile(r"5\.0%\s.*20\.0%\s+Sells less", re.DOTALL)
    )


@pytest.mark.parametrize(
    ("market", "words"),
    [("new", "too early to judge"), ("imported", "Training set no expectation"), ("idle 00%25", "No results yet")],
)
def test_a_market_that_cannot_be_judged_says_why(visit, market, words):
    expect(visit(f"/market?market={market}", NARROW).get_by_text(words)).to_be_visible()


def sign_in_over_http(service, token):
    """Returns a function that fetches a page's HTML. A second browser would take far longer than these tests."""
    [csrf] = set(re.findall(r'name="csrf" value="(\w+)"', service.http.get("/console/sign-in").text))
    service.http.post("/console/sign-in", data={"csrf": csrf, "token": token})
    return lambda address: service.http.get(f"/console{address}").raise_for_status().text


def test_a_publisher_sees_no_revenue(fleet):
    fetch = sign_in_over_http(*fleet)
    overview, market = fetch("?search=steady"), fetch("/market?market=steady")
    assert "1 market found" in overview
    assert "$" not in overview
    assert 'aria-current="page">Policy' in market
    assert "$30,000" not in market


def test_a_new_store_says_that_it_is_empty_and_then_that_its_totals_are_held_up(postgres):
    url = postgres.new_database()
    with closing(Store(StoreSettings(database_url=url))) as store, Service({"COAT_DATABASE_URL": url}) as service:
        fetch = sign_in_over_http(service, ADMIN_TOKEN)
        assert "Nothing is published yet" in fetch("")
        service.make_live(flat_policy(100))
        with store.database.transaction(writing=True) as session:
            session.execute(select(log_state).with_for_update())  # As a long rollup elsewhere would.
            log_quotes(store, [make_entry(days_old=0.01)])
            for address in ("", "/market?market=JFK-LAX"):
                assert "The totals are behind" in fetch(address)
        roll_up(store.database)
        overview = fetch("")
        assert "No outcome has been reported" in overview
        assert "The totals are behind" not in overview
