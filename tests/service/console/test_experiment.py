"""Experiments in the console, in a real browser, on planted traffic whose figures are worked out by hand."""

import re
from contextlib import closing
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.policy.evidence import Evidence
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion
from tests.browser import NARROW, open_tab, sign_in
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import Service


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('store') / 'coat.db'}"


@pytest.fixture(scope="module")
def store(url):
    with closing(Store(StoreSettings(database_url=url))) as store:
        yield store


@pytest.fixture(scope="module")
def admin(store):
    return Admin(store, "ana", scale_lazily)


@pytest.fixture(scope="module")
def console(url, store):
    with Service({"COAT_DATABASE_URL": url}) as service, open_tab(NARROW) as tab:
        sign_in(tab, f"{service.url}/console")
        yield tab, f"{service.url}/console"


@pytest.fixture
def visit(console):
    tab, root = console

    def visit(address):
        tab.page.goto(root + address)
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= NARROW
        return tab.page

    return visit


def make_live(admin, market):
    admin.publish(flat_policy(100, market=market))
    admin.promote(Promotion(market=market))


def period_of(store, market):
    with store.database.transaction() as session:
        return next(period for period in open_periods(session).values() if period.market == market)


def sell(store, market, arm, markup, units, sales):
    """Each unit gets five offers, of which it buys `sales`."""
    fields = {"market": market, "markup": Decimal(markup), "period": period_of(store, market).id, "arm": arm}
    for count, accepted in (sales, True), (5 - sales, False):
        log_quotes(store, [make_entry(unit=unit, propensity=0.5, **fields) for unit in [*units] * count], accepted)


def confirm(page, button):
    page.get_by_label("Reason").fill("To learn")
    with page.expect_navigation():
        page.get_by_role("button", name=button).click()


def plan(page, **fields):
    for name, value in fields.items():
        page.locator(f"input[type=number][name={name}]").fill(value)
    with page.expect_navigation():
        page.get_by_role("button", name=re.compile("See the plan|Plan again")).click()


def test_an_experiment_is_planned_started_changed_and_stopped(store, admin, visit):
    market = "<i>A & B</i>"
    make_live(admin, market)
    page = visit("/start-experiment?market=<i>A %26 B</i>")
    plan(page, vary="20", offers_per_week="7000")
    expect(page.get_by_role("row", name="the default")).to_contain_text(
        re.compile(r"\$80\s+\$90\s+\$100\s+\$110\s+\$120")
    )
    expect(page.locator(".facts")).to_contain_text(re.compile(r"a week.*\d+ (days|weeks|years)", re.DOTALL))
    assert admin.experiment_results(ResultsQuery(market=market)).markets == ()
    confirm(page, "Start the experiment")
    assert [arm.share for arm in period_of(store, market).arms] == pytest.approx([0.6, 0.1, 0.1, 0.1, 0.1])

    sell(store, market, "live", 100, range(6), sales=2)
    sell(store, market, "+10%", 110, [6], sales=1)
    log_quotes(store, [make_entry(market=market, period=period_of(store, market).id)])
    admin.close_arms(period_of(store, market).id, {"+20%": "it lost half"})
    page.reload()
    expect(page.get_by_role("row", name="+10%")).to_contain_text(
        re.compile(r"-45\.0%.*Too few units\s+\$22", re.DOTALL)
    )
    expect(page.get_by_role("region", name="Warnings")).to_contain_text(re.compile(r"\+20%.*1 quote had no", re.DOTALL))
    [demand] = page.get_by_role("img", name="Conversion against markup").evaluate("chart => chart.data")
    assert (demand["x"], demand["y"]) == ([100, 110], [0.4, 0.2])

    page.get_by_role("link", name="Change…").click()
    plan(page, vary_share="80")
    confirm(page, "Change the experiment")
    shares = {arm.name: arm.share for arm in period_of(store, market).arms}
    assert (shares["+10%"], shares["+20%"]) == (0.2, 0)

    page.get_by_role("link", name="Stop…").click()
    confirm(page, "Stop the experiment")
    expect(page.get_by_text("Ran from")).to_be_visible()
    expect(visit("/audit").get_by_role("table")).to_contain_text(
        re.compile(r"Stopped the.*Changed the.*Closed a losing arm\s*\+20%: it lost half.*Started an", re.DOTALL)
    )


def test_a_refused_or_outdated_plan_starts_nothing(admin, visit):
    make_live(admin, "stale")
    page = visit("/start-experiment?market=stale")
    plan(page, vary="")
    expect(page.get_by_role("alert")).to_contain_text("nothing to compare")
    plan(page, vary="10")
    admin.publish(flat_policy(200, market="stale"))
    admin.promote(Promotion(market="stale"))
    confirm(page, "Start the experiment")
    expect(page.get_by_role("alert")).to_contain_text("has changed since this plan was drawn")
    assert admin.experiment_results(ResultsQuery(market="stale")).markets == ()


def test_a_winner_is_promoted_without_force_although_training_advised_against_it(store, admin, visit):
    make_live(admin, "won")
    unproved = Evidence(rows=10, objective=1, bound=1, uplift=None, recommendation="keep")
    admin.publish(flat_policy(150, market="won", evidence=unproved))
    admin.start_experiment(ExperimentStart(market="won", version=2, share=0.5))
    for place, (arm, markup) in enumerate([("live", 100), ("version 2", 150)]):
        for sales in (2, 3):
            sell(store, "won", arm, markup, [1000 * place + 100 * sales + unit for unit in range(40)], sales)

    page = visit("")
    expect(page.get_by_role("row", name="Versions")).to_contain_text(re.compile(r"\+50\.0%.*Earns more", re.DOTALL))
    page.get_by_role("link", name="Experiment: a winner").click()
    expect(page.get_by_text("Version 2 earns 50.0% more")).to_be_visible()
    page.get_by_role("link", name="Promote version 2…").click()
    confirm(page, "Promote version 2")
    expect(page.get_by_role("status")).to_contain_text("Version 2 is live")


def test_units_that_contradict_the_shares_are_flagged(store, admin, visit):
    make_live(admin, "skewed")
    admin.start_experiment(ExperimentStart(market="skewed", vary=0.2))
    sell(store, "skewed", "+20%", 120, range(60), sales=1)
    expect(visit("/experiment?market=skewed").get_by_role("region", name="Warnings")).to_contain_text("mismatch")


def test_the_loss_guard_is_on_until_its_box_is_ticked(store, admin, visit):
    make_live(admin, "Guarded")
    page = visit("/start-experiment?market=Guarded&review=1&vary=20&vary_share=40")
    confirm(page, "Start the experiment")
    expect(page.get_by_text("An arm shown to earn over 10% less than the live table is closed.")).to_be_visible()
    page.get_by_role("link", name="Change…").click()
    page.get_by_label("Close no arm").check()
    plan(page)
    confirm(page, "Change the experiment")
    expect(page.get_by_text("The loss guard is off")).to_be_visible()
    assert not period_of(store, "Guarded").settings.guarded
