import inspect

import pytest
from playwright.sync_api import expect

import coat
from coat.reports.run_report import run_report
from coat_store.policy.evidence import Estimate, LiveComparison, Performance
from coat_store.policy.features import Feature
from coat_trainer.runs.folder import Run, read_run, write_run
from coat_trainer.runs.summary import MarketSummary, Summary, summarise
from tests.browser import NARROW, open_tab
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.policies import flat_policy, make_policy
from tests.trainer.offers.logs import CONFIG, simulated_log

SCRIPT = "</template></script><img src=x onerror=alert(1)>"
LINK = '<a href="x">=1+1</a>'
LONG = "x" * 200


def fifty_rules():
    short, values = evidenced_policy(), [f"class {number}" for number in range(50)]
    rules = [short.rules[0].model_copy(update={"when": {"fare_class": (value,)}}) for value in values]
    features = [Feature(name="fare_class", type="category", values=values)]
    return make_policy(market="Fifty", features=features, rules=rules, evidence=short.evidence)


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
    return Run(
        (*policies, fifty_rules(), flat_policy(50, market="*")), Summary(markets=(*trained, failed), warnings=[SCRIPT])
    )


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
    assert listed(page) == ["../up", SCRIPT, "São Paulo", LONG, "Fifty", "*"]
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


def page_body(policy, status="trained"):
    """The body of a one-market report, up to the scripts."""
    summary = summarise(policy, status=status, rows=400, seconds=0)
    return run_report(Run((policy,), Summary(markets=(summary,)))).partition("<body")[2].partition("</main>")[0]


def test_an_imported_table_is_not_called_trained():
    page = page_body(make_policy(), "imported")
    assert ">Imported</span>" in page
    assert not any(word in page for word in ("Trained", "Training report", "Skipped", "advised"))


def test_only_a_table_that_tests_something_speaks_of_its_default():
    assert "which no rule fits" in page_body(make_policy())
    assert "which no rule fits" not in page_body(flat_policy(50))


def test_a_gain_that_is_no_share_is_given_in_money_in_the_overview_and_the_verdict():
    performance = Performance(
        **dict.fromkeys(["uplift", "over_flat", "conversion", "sale_yield"]),
        gain=Estimate(estimate=4.5, low=-1.25, high=10.25),
        logged_conversion=0.5,
        logged_yield=0,
        unsupported=0,
    )
    policy = evidenced_policy(uplift=None, recommendation="keep")
    policy = policy.model_copy(update={"evidence": policy.evidence.model_copy(update={"performance": performance})})
    page = page_body(policy)
    assert "$4.50 a booking <small>-$1.25 to $10.25</small>" in page
    assert "$4.50 a booking (95% interval -$1.25 to $10.25)" in page


def test_a_long_table_has_its_changes_on_the_first_screen_and_a_tree_that_fits(page):
    narrow = page.viewport_size
    page.get_by_role("link", name="Fifty").click()
    page.set_viewport_size({"width": 1366, "height": 768})
    expect(page.get_by_text("All 50 rules")).to_be_in_viewport()
    page.set_viewport_size(narrow)
    page.get_by_text("As a tree").click()
    assert page.locator(".tree").evaluate("tree => tree.scrollWidth == tree.clientWidth && tree.clientWidth > 0")


def test_the_overview_and_the_ci_comment_give_the_uplift_that_decides(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COAT_DATABASE_URL", f"sqlite:///{tmp_path / 'coat.db'}")
    policy = evidenced_policy(uplift=(0.417, 0.3, 0.5), recommendation="keep")
    live = LiveComparison(uplift=Estimate(estimate=0.013, low=-0.02, high=0.05), changed=0.4)
    policy = policy.model_copy(update={"evidence": policy.evidence.model_copy(update={"live": live})})
    run = Run((policy,), Summary(markets=(summarise(policy, status="trained", seconds=1),)))
    write_run(run, tmp_path / "run")
    run_coat(capsys, "publish", tmp_path / "run")
    overview = run_report(run).partition('<section class="fleet">')[2].partition("</section>")[0]
    for text in overview, run_coat(capsys, "summary", tmp_path / "run").out:
        assert ("1.3%" in text, "the live table" in text, "41.7%" in text) == (True, True, False)
