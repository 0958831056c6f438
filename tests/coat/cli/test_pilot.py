import json
from datetime import date, timedelta

import pytest

import coat
from coat_trainer.pilot.panel_reader import weekly_panel
from tests.coat.command import run_coat
from tests.trainer.offers.logs import make_config, make_log

SERIES = {"São": [15, 17, 16, 15, 22, 24], "NA": [10, 14, 10, 10, 16, 10], "007": [20, 20, 22, 20, 24, 30]}
COLUMNS = ("--unit", "market", "--time", "week", "--outcome", "revenue", "--treated", "São")
WEEKS = [date(2026, 3, 4) + timedelta(weeks=week) for week in range(6)]


def write_panel(folder, times=range(1, 7), extra=""):
    rows = [
        f"{name};{time};{value},5" for name, values in SERIES.items() for time, value in zip(times, values, strict=True)
    ]
    (folder / "panel.csv").write_text("\n".join(["market;week;revenue", *rows, extra]), encoding="utf-8")
    return folder / "panel.csv"


@pytest.mark.parametrize(("times", "start"), [(range(1, 7), 5), ([f"{day:%d/%m/%Y}" for day in WEEKS], "2026-04-01")])
def test_a_european_panel_gives_the_worked_answer_and_a_report(capsys, tmp_path, times, start):
    panel, out = write_panel(tmp_path, times), tmp_path / "out"
    result = run_coat(capsys, "pilot", panel, *COLUMNS, "--start", start, "--json", "--out", out)
    document = json.loads(result.out)
    assert document["weights"] == pytest.approx({"NA": 0.5, "007": 0.5})
    assert (document["effect"], document["relative_effect"]) == pytest.approx((3, 3 / 20.5))
    assert (document["rank"], document["units"], document["start"]) == (1, 3, start)
    assert json.loads((out / "pilot.json").read_bytes()) == document
    assert "The pilot in São" in (out / "report.html").read_text(encoding="utf-8")


def test_the_result_and_the_plan_are_put_in_words(capsys, tmp_path):
    panel = write_panel(tmp_path)
    result = run_coat(capsys, "pilot", panel, *COLUMNS, "--start", 5, "--window", "late=6..6")
    assert "late, 6 to 6: +4 (+19.5%)" in result.out
    assert "fitted perfectly" in result.err
    assert "NA: mean 12.17" in run_coat(capsys, "plan", panel, *COLUMNS).out


@pytest.mark.parametrize(
    ("extra", "arguments", "message"),
    [
        ("NA;2;1", (), "line 20: a duplicate row for NA in period 2"),
        ("NA;7;lots", (), 'line 20, column "revenue": "lots" is not a number'),
        ("NA;soon;1", (), '"soon" is not a number'),
        ("", ("--outcome", "revenu"), 'did you mean "revenue"'),
        ("", ("--start", "May"), "Write it like 6"),
        ("", ("--window", "late"), "like early=10..15"),
    ],
)
def test_bad_input_is_a_clear_error(capsys, tmp_path, extra, arguments, message):
    result = run_coat(capsys, "pilot", write_panel(tmp_path, extra=extra), *COLUMNS, "--start", 5, *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_an_offer_log_is_cut_into_weeks_that_begin_on_the_weekday_of_the_start(tmp_path):
    rows = [
        f"{name},{week + timedelta(days)},{2 * revenue},{accepted},Y"
        for name, values in SERIES.items()
        for week, revenue in zip(WEEKS, values, strict=True)
        for days, accepted in ((0, "no"), (6, "yes"))
    ]
    log, config = tmp_path / "offers.csv", tmp_path / "coat.toml"
    log.write_text("\n".join(["market,day,markup,accepted,class", *rows]), encoding="utf-8")
    config.write_text(
        'columns = { market = "market", date = "day", markup = "markup", accepted = "accepted" }\n'
        'features = { class = { type = "category" } }'
    )
    result = coat.pilot(log, coat.load_config(config), treated="São", start="2026-04-01")
    assert (list(result.times), list(result.observed)) == (WEEKS, SERIES["São"])
    others = {other.outcome: other.effect for other in result.other_outcomes}
    assert others == pytest.approx({"conversion": 0, "yield": 6})


def test_bad_rows_of_a_panel_can_be_skipped(capsys, tmp_path):
    panel = write_panel(tmp_path, extra="NA;7;lots\n;3;1")
    result = run_coat(capsys, "pilot", panel, *COLUMNS, "--start", 5, "--skip-bad-rows", "--json")
    assert json.loads(result.out)["effect"] == pytest.approx(3)
    assert "Left out 2 bad rows." in result.err


@pytest.mark.parametrize(
    ("first", "last", "warnings"),
    [
        ("2026-03-04", "2026-03-17", []),
        ("2026-03-06", "2026-03-17", ["The log begins on 2026-03-06, so its first week has 5 of 7 days"]),
        ("2026-03-04", "2026-03-18", ["The log ends on 2026-03-18, so its last week has 1 of 7 days"]),
    ],
)
def test_a_partial_first_or_last_week_gets_a_warning(tmp_path, first, last, warnings):
    make_log(market=["A", "B"], day=[first, last]).write_csv(tmp_path / "log.csv")
    config = make_config(columns={"market": "market", "date": "day", "markup": "markup", "accepted": "accepted"})
    panel = weekly_panel(tmp_path / "log.csv", config, date(2026, 3, 11))
    assert [note.partition(", yet")[0] for note in panel.notes] == warnings
