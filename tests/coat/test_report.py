import inspect

import pytest
from playwright.sync_api import expect

import coat
from coat.report import run_report
from tests.browser import NARROW, open_tab
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.policies import flat_policy
from tests.trainer.offers.logs import CONFIG, simulated_log
from trainer.runs.folder import read_run, write_run
from trainer.runs.run import Run
from trainer.runs.summary import MarketSummary, Summary

SCRIPT = "</template></script><img src=x onerror=alert(1)>"
LINK = '<a href="x">=1+1</a>'
LONG = "x" * 200


def make_run():
    policies = (
        evidenced_policy(SCRIPT, values=(SCRIPT, LINK), uplift=(0.09, 0.01, 0.17), warnings=[LINK]),
        evidenced_policy("São Paulo", uplift=(0.3, 0.2, 0.4)),
        evidenced_policy(LONG, values=(LONG, "Q"), uplift=None, recommendation="keep"),
    )
    trained = [
        MarketSummary(
            market=policy.market,
            status="trained",
            seconds=1,
            **policy.evidence.model_dump(include={"rows", "uplift", "recommendation", "warnings"}),
        )
        for policy in policies
    ]
    failed = MarketSummary(market="../up", status="failed", rows=3, seconds=0, reason=SCRIPT)
    return Run((*policies, flat_policy(50, market="*")), Summary(markets=(*trained, failed), warnings=[SCRIPT]))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    run, folder = make_run(), tmp_path_factory.mktemp("report") / "run"
    write_run(run, folder, run_report(run))
    with open_tab(NARROW) as tab:
        yield tab, (folder / "report.html").as_uri()


@pytest.fixture
def page(browser):
    """Whatever a test does, the report logs no error and asks for nothing but itself."""
    tab, address = browser
    tab.page.goto(address)
    yield tab.page
    assert tab.problems == []
    assert set(tab.requests) == {address}


def listed(page):
    return page.locator(".fleet tbody tr:visible").evaluate_all("rows => rows.map(row => row.dataset.market)")


def test_markets_can_be_sorted_and_searched(page):
    assert listed(page) == ["../up", SCRIPT, "São Paulo", LONG, "*"]
    for first_two in (["São Paulo", SCRIPT], [SCRIPT, "São Paulo"]):
        page.get_by_role("button", name="Uplift").press("Enter")
        assert listed(page)[:2] == first_two
    page.get_by_label("Search").fill("sao")
    assert listed(page) == ["São Paulo"]


def test_a_market_is_drawn_only_when_opened_and_its_text_stays_text(page):
    expect(page.locator(".chart")).to_have_count(0)
    page.get_by_role("link", name=SCRIPT).press("Enter")
    expect(page.locator("h1")).to_have_text(SCRIPT)
    expect(page.locator(".js-plotly-plot")).to_have_count(3)
    expect(page.locator(".rules tbody th")).to_have_text([f"1 fare class {SCRIPT}", f"2 fare class {LINK}"])
    expect(page.locator(".tree li > span")).to_have_text([f"fare class {SCRIPT}", f"fare class {LINK}"])
    page.evaluate("Plotly.Fx.hover(document.querySelector('.chart'), [{curveNumber: 1, pointNumber: 0}])")
    expect(page.locator(".hovertext")).to_contain_text(LINK)
    expect(page.locator("img, #opened section a")).to_have_count(0)
    page.go_back()
    expect(page.get_by_role("link", name=SCRIPT)).to_be_focused()


def test_choosing_a_rule_shows_its_curves(page):
    page.get_by_role("link", name="São Paulo").click()
    page.get_by_role("combobox").select_option(label="1. fare class Y")
    lines = page.locator(".curves .chart").evaluate_all("charts => charts.map(chart => chart.data[0].y)")
    assert lines == [[0.5, 0.4], [25, 40]]


@pytest.mark.parametrize("market", [LONG, "*"], ids=["long", "catch-all"])
def test_a_market_fits_a_phone(page, market):
    page.get_by_role("link", name=market).click()
    expect(page.locator("h1")).to_have_text(market)
    assert page.evaluate("document.documentElement.scrollWidth") == NARROW


def test_the_command_redraws_a_report_and_the_run_can_still_be_replaced(tmp_path, capsys):
    run = make_run()
    write_run(run, tmp_path, "stale")
    assert run_coat(capsys, "report", tmp_path).code == 0
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == run_report(run)
    write_run(Run((flat_policy(1),), Summary(markets=())), tmp_path)
    assert len(read_run(tmp_path).policies) == 1
    assert not (tmp_path / "report.html").exists()


def test_the_command_refuses_a_folder_that_is_no_run(tmp_path, capsys):
    result = run_coat(capsys, "report", tmp_path)
    assert (result.code, list(tmp_path.iterdir())) == (2, [])
    assert "is not a run" in result.err


def test_training_from_python_writes_a_report(tmp_path):
    simulated_log(Tiny=3).write_csv(tmp_path / "log.csv")
    (tmp_path / "coat.toml").write_text(CONFIG)
    coat.train(tmp_path / "log.csv", coat.load_config(tmp_path / "coat.toml"), tmp_path / "run", workers=1)
    assert "Only 3 offers" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "refine" in inspect.signature(coat.train).parameters
