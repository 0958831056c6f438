import csv
import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from coat_store.policy.evidence import Provenance
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.quotes import log_quotes, make_entry, stored_quotes

CONFIG = """
[columns]
market = "Route"
fare = "Base fare"
price = "Total"
accepted = "Bought"
date = "Date"
group = "PNR"
propensity = "Chance"

[features]
days = { type = "number", cuts = [7] }
day = { type = "ordered", values = ["Mon", "Tue"] }
cabin = { type = "category" }

[demand]
context = ["tier"]
"""


@pytest.fixture
def export(admin, capsys, tmp_path):
    admin.publish(make_policy())

    def run(*options):
        result = run_coat(capsys, "log", "export", "--out", tmp_path / "offers.csv", "--json", *options)
        assert result.code == 0, result.err
        with (tmp_path / "offers.csv").open(newline="", encoding="utf-8") as stream:
            return list(csv.DictReader(stream)), json.loads(result.out)["left_out"]

    return run


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_training_reads_the_export_with_the_policys_own_config(store, capsys, tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "coat.toml").write_text(CONFIG)
    cabins = ["007", "NA", '=1+1,"x"\ny']
    bookings = [
        {"days": n % 13, "day": ["Mon", "Tue"][n % 2], "cabin": cabins[n % 3], "tier": n % 4} for n in range(900)
    ]
    markups = [40 + 10 * (n % 5) for n in range(900)]
    bought = [n * 37 % 101 > markup for n, markup in enumerate(markups)]
    fixed = {"Route": "JFK-LAX", "Base fare": 249, "Date": "2026-03-01", "PNR": None, "Chance": None}
    rows = [fixed | b | {"Total": 249 + m, "Bought": a} for b, m, a in zip(bookings, markups, bought, strict=True)]
    pl.DataFrame(rows).write_csv("first.csv")

    def train(log, run):
        result = run_coat(capsys, "train", log, "--config", "coat.toml", "--out", run, "--workers", 1, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)["markets"][0]

    first = train("first.csv", "first")
    assert run_coat(capsys, "publish", "first").code == 0
    entries = [make_entry(context=b, markup=Decimal(m)) for b, m in zip(bookings, markups, strict=True)]
    for answer in (True, False):
        log_quotes(store, [entry for entry, a in zip(entries, bought, strict=True) if a == answer], answer)
    refused = [make_entry(fare=None), make_entry(context={"day": "Sun"})]
    log_quotes(store, refused, accepted=True)
    assert "Left out 2 with a value" in run_coat(capsys, "log", "export", "--out", f"next.{suffix}").out
    second = train(f"next.{suffix}", "second")
    assert (second["market"], second["status"], second["rows"]) == ("JFK-LAX", "trained", 900)
    assert second["objective"] == pytest.approx(first["objective"], rel=0.1)


def test_a_quote_with_no_outcome_is_skipped_or_in_time_declined(store, export, monkeypatch):
    monkeypatch.setattr("coat_store.quote_log.export.offer_pages._PAGE_QUOTES", 2)
    log_quotes(store, [make_entry(days_old=4), make_entry()], accepted=True)
    log_quotes(store, [make_entry(days_old=3)], accepted=False)
    log_quotes(store, [make_entry(days_old=2), make_entry(), make_entry(reason="default_market")])
    rows, left_out = export()
    assert ([row["accepted"] for row in rows], left_out) == (["1", "0", "1"], {"no_outcome": 2, "default_market": 1})
    rows, left_out = export("--no-outcome", "declined")
    assert ([row["accepted"] for row in rows], left_out) == (["1", "0", "0"], {"too_recent": 2, "default_market": 1})


def test_values_are_written_as_the_policy_read_them_and_never_as_formulas(store, export):
    sent = [(" 5 ", " y"), (-2.5, "=cmd()"), (None, "-1+1"), ("soon", "Y"), (1, "x" * 201)]
    contexts = [{"days_to_departure": days, "fare_class": fare_class} for days, fare_class in sent]
    log_quotes(store, [make_entry(days_old=9 - n, context=each) for n, each in enumerate(contexts)], accepted=True)
    rows, left_out = export()
    written = [(row["days_to_departure"], row["fare_class"]) for row in rows]
    assert (written, left_out) == ([("5", "Y"), ("-2.5", " =cmd()"), ("", " -1+1")], {"unreadable": 2})


def test_an_export_is_of_all_products_and_may_be_of_one_product_market_and_period(store, admin, export):
    columns = {"market": "route", "markup": "extra", "accepted": "sold"}
    admin.publish(make_policy(market="SFO-SEA", provenance=Provenance(software="tests", config={"columns": columns})))
    admin.publish(make_policy(product="bags"))
    wanted = make_entry(days_old=5, market="SFO-SEA")
    others = [make_entry(days_old=age, market="SFO-SEA") for age in (9, 1)]
    log_quotes(store, [wanted, *others, make_entry(days_old=5), make_entry(days_old=5, product="bags")], accepted=True)
    assert sorted(row["quote_product"] for row in export()[0]) == ["bags", *["upgrade"] * 4]
    assert len(export("--product", "Upgrade")[0]) == 4
    since, until = ((datetime.now(UTC) - timedelta(days=age)).date() for age in (7, 3))
    [row], _ = export("--market", "sfo-sea", "--since", since, "--until", until)
    assert (row["quote_id"], row["route"], row["extra"], row["sold"]) == (wanted.quote_id, "SFO-SEA", "140.00", "1")


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--out", "offers.txt"], ".csv or .parquet"),
        (["--out", "nowhere/offers.csv"], "no folder"),
        (["--out", "offers.csv", "--since", "Monday"], "--since"),
        (["--out", "offers.csv", "--since", "2026-03-02", "--until", "2026-03-01"], "not before"),
        (["--out", "offers.csv", "--market", "XXX"], "No policy"),
    ],
)
def test_a_bad_export_leaves_the_old_file(admin, capsys, tmp_path, monkeypatch, options, complaint):
    monkeypatch.chdir(tmp_path)
    admin.publish(make_policy())
    (tmp_path / "offers.csv").write_text("last week")
    result = run_coat(capsys, "log", "export", *options)
    assert (result.code, complaint in result.err) == (2, True)
    assert (tmp_path / "offers.csv").read_text() == "last week"


def test_prune_keeps_the_days_asked_for(store, capsys):
    recent = make_entry(days_old=29)
    log_quotes(store, [recent, make_entry(days_old=31)])
    assert json.loads(run_coat(capsys, "log", "prune", "--keep-days", 30, "--json").out) == {"quotes": 1, "outcomes": 0}
    assert list(stored_quotes(store)) == [recent.quote_id]


def test_amounts_of_an_earlier_currency_are_left_out(store, admin, export):
    columns = {"market": "market", "markup": "markup", "accepted": "accepted", "currency": "ccy", "group": "quote_id"}
    provenance = Provenance(software="tests", config={"columns": columns})
    admin.publish(make_policy(currency="EUR", provenance=provenance))
    entries = [make_entry(version=1), make_entry(version=2)]
    log_quotes(store, entries, accepted=True)
    [row], left_out = export()
    assert (row["ccy"], row["currency"], row["quote_id"]) == ("EUR", "EUR", entries[1].quote_id)
    assert left_out == {"other_currency": 1}
