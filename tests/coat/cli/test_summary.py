import re
from html import unescape

import pytest
from markdown_it import MarkdownIt

from coat.reports.summary import recommendations_in_words
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import MarketSummary, Summary
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.policies import flat_policy, make_policy


@pytest.fixture
def summarise(tmp_path, monkeypatch, capsys):
    """The summary of some policies against the live ones, rendered as HTML."""
    monkeypatch.chdir(tmp_path)

    def run(policies, live=(), markets=()):
        if live:
            write_run(Run(tuple(live), Summary(markets=())), tmp_path / "live")
            assert run_coat(capsys, "publish", "live", "--promote").code == 0
        write_run(Run(tuple(policies), Summary(markets=markets)), tmp_path / "run")
        result = run_coat(capsys, "summary", "run")
        assert result.code == 0
        return MarkdownIt().enable("table").render(result.out)

    return run


def rows(page):
    cells = (re.findall("<td>(.*)</td>", row) for row in page.split("<tr>")[2:])
    return {unescape(market): rest for market, *rest in cells}


def test_each_market_is_set_against_its_own_live_policy(summarise):
    live = [flat_policy(80), flat_policy(25, market="*"), flat_policy(9, market="New", product="bags")]
    tiny = MarketSummary(market="Tiny", status="skipped", rows=3, seconds=0, reason="Too few offers.")
    trained = MarketSummary(market="JFK-LAX", status="trained", rows=400, seconds=0)
    page = summarise([evidenced_policy(), flat_policy(25, market="*"), evidenced_policy("New")], live, (tiny, trained))
    table = rows(page)
    status, rules, uplift, recommendation, change = table["JFK-LAX"]
    assert (status, rules, recommendation) == ("trained", "2", "promote")
    assert "12" in uplift
    assert change.startswith("Version 1: Dearer (25.0% of logged bookings). Cheaper (75.0% of logged bookings).")
    assert "fare class Y: $80 to $100 (25.0%)" in page
    assert table["*"][-1] == "Version 1: No booking with known values changes price."
    assert table["New"][-1] == "The catch-all prices it today."
    assert table["Tiny"] == ["skipped", "", "", "", "Too few offers."]


def test_a_trained_catch_all_is_not_counted_as_a_market():
    markets = [
        MarketSummary(market="*", status="trained", rows=400, seconds=0, recommendation="promote"),
        MarketSummary(market="JFK-LAX", status="trained", rows=300, seconds=0, recommendation="promote"),
        MarketSummary(market="Tiny", status="skipped", rows=3, seconds=0),
    ]
    said = recommendations_in_words(Summary(markets=markets))
    assert said.startswith("New prices are recommended in 1 of 2 markets. So is a new catch-all")
    assert "recommended for the catch-all" in recommendations_in_words(Summary(markets=markets[::2]))


def test_an_imported_market_has_one_row(summarise):
    page = summarise([make_policy()], markets=(MarketSummary(market="JFK-LAX", status="imported", rows=0, seconds=0),))
    assert page.count("<td>JFK-LAX</td>") == 1
    assert rows(page)["JFK-LAX"] == ["imported", "3", "", "", "Nothing is live."]


def test_names_and_warnings_stay_text(summarise):
    name = "a|b <b>*c*</b> [d](e)"
    page = summarise([evidenced_policy(name, warnings=("```\n# <b>loud</b>",))])
    assert list(rows(page)) == [name]
    assert "<b>" not in page
    assert "# &lt;b&gt;loud" in page


def test_a_market_that_cannot_be_compared_says_why(summarise):
    page = summarise([flat_policy(80, currency="EUR")], live=[flat_policy(80)])
    assert "not compared. The versions are in USD and EUR" in rows(page)["JFK-LAX"][-1]


def test_a_long_list_of_changes_is_cut_and_says_so(summarise, monkeypatch):
    monkeypatch.setattr("coat.reports.summary.MAX_DETAIL_LINES", 2)
    page = summarise([make_policy()], live=[flat_policy(50)])
    assert "$50 to $140" in page
    assert "$50 to $60" not in page
    assert "Lines left out: 2." in page
