import csv
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from xlsxwriter import Workbook

from coat_trainer.files.formulas import as_text
from coat_trainer.files.reader import read_batches
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import Summary
from tests.coat.command import run_coat
from tests.policies import flat_policy, make_policy
from tests.trainer.offers.logs import CONFIG


def test_price_says_how_many_bookings_got_each_reason(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_run(Run((make_policy(),), Summary(markets=()), "market"), tmp_path / "run")
    (tmp_path / "in.csv").write_text("market,days_to_departure,fare_class\nJFK-LAX,1,Y\nJFK-LAX,9,Y\nBOS,1,Y\n")
    result = run_coat(capsys, "price", "run", "in.csv", "--out", "out.csv")
    assert result == (0, "Wrote out.csv: 2 matched, 1 no_policy.\n", "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv", "run"]


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_text_stays_text_in_a_spreadsheet_and_reads_back_the_same(tmp_path, capsys, dtype):
    formulas = ["=1+1", "+1+1", "-1+1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "-1\n+1", "\uff1d1+1"]
    harmless = ["-5", "-1,234.50", "-.5", "-1e-3", "a=b"]
    texts = formulas + harmless
    bookings, out = tmp_path / "in.parquet", tmp_path / "out.csv"
    pl.DataFrame({"=note": pl.Series(texts, dtype=dtype), "-credit": -2.5}).write_parquet(bookings)
    write_run(Run((flat_policy(-9, market="all"),), Summary(markets=())), tmp_path / "run")
    assert run_coat(capsys, "price", tmp_path / "run", bookings, "--out", out).code == 0
    with out.open(encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header[:2] == [" =note", " -credit"]
    assert [row[0] for row in rows] == [f" {text}" for text in formulas] + harmless
    assert [row[0] for row in rows] == list(map(as_text, texts))
    assert {tuple(row[1:3]) for row in rows} == {("-2.5", "-9.00")}
    [batch] = read_batches(out)
    assert batch.text("=note").to_list() == [text.strip() for text in texts]


def test_a_folder_that_is_not_a_run_is_bad_input(tmp_path, capsys):
    result = run_coat(capsys, "price", tmp_path, "in.csv", "--out", tmp_path / "out.csv")
    assert result == (2, "", f"Error: {tmp_path} is not a run. Give the folder that `coat train --out` wrote.\n")


@pytest.fixture
def price(tmp_path, monkeypatch, capsys):
    """With a config that points at the training data."""
    monkeypatch.chdir(tmp_path)
    write_run(Run((make_policy(),), Summary(markets=()), "market"), tmp_path / "run")
    (tmp_path / "coat.toml").write_text(CONFIG + '[file]\nsheet = "Offers"\nquery = "SELECT * FROM offers"')
    return lambda *arguments: run_coat(capsys, "price", "run", *arguments, "--config", "coat.toml", "--out", "out.csv")


def test_the_query_for_training_never_selects_the_bookings(price):
    with closing(sqlite3.connect("sales.db")) as database:
        database.execute("CREATE TABLE offers AS SELECT 'BOS' AS market")
        database.execute("CREATE TABLE bookings AS SELECT 'JFK-LAX' AS market, 1 days_to_departure, 'Y' fare_class")
    assert "Pass --query" in price("sqlite:///sales.db").err
    assert price("sqlite:///sales.db", "--query", "SELECT * FROM bookings").out == "Wrote out.csv: 1 matched.\n"
    assert "--query needs a database" in price("in.csv", "--query", "SELECT 1").err


def test_a_sheet_named_overrides_that_of_the_config(price):
    with Workbook("sales.xlsx") as book:
        for sheet, market in (("Offers", "BOS"), ("Bookings", "JFK-LAX")):
            pl.DataFrame({"market": [market], "days_to_departure": [1], "fare_class": ["Y"]}).write_excel(book, sheet)
    assert price("sales.xlsx", "--sheet", "Bookings").out == "Wrote out.csv: 1 matched.\n"
