import fastexcel
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from coat_store.errors import InputError
from coat_store.policy.features import Feature
from coat_trainer.files import writer
from coat_trainer.files.reader import read_batches
from coat_trainer.rule_tables.batch_pricing import price
from coat_trainer.runs.folder import Run
from coat_trainer.runs.summary import Summary
from tests.policies import flat_policy, make_policy, make_rule

HEADER = "id,route,days_to_departure,fare_class"


def make_run(*policies, market_column="route"):
    return Run(policies, Summary(markets=()), market_column)


def priced_lines(folder, run, *lines):
    (folder / "in.csv").write_text("\n".join(lines) + "\n")
    price(run, folder / "in.csv", folder / "out.csv")
    return (folder / "out.csv").read_text().splitlines()


def test_bookings_keep_their_cells_and_order_and_gain_a_quote(tmp_path):
    quotes = {
        HEADER: "quoted_markup,rule,reason",
        "007,JFK-LAX,2.50,y": "140.00,1,matched",
        "NA,BOS-SFO,1,Y": "45.00,1,default_market",
        '"a,b", jfk-lax ,7,': "60.00,3,matched",
        ",JFK-LAX,1,new": "50.00,,default_action",
        "5,,1,Y": "45.00,1,default_market",
    }
    run = make_run(make_policy(), flat_policy(45, market="*"))
    assert priced_lines(tmp_path, run, *quotes) == [f"{booking},{quote}" for booking, quote in quotes.items()]


def test_without_a_catch_all_an_unknown_market_has_no_policy(tmp_path):
    assert priced_lines(tmp_path, make_run(make_policy()), HEADER, "1,BOS,1,Y")[1] == "1,BOS,1,Y,,,no_policy"


def test_a_run_without_a_market_column_prices_every_booking(tmp_path):
    run = make_run(flat_policy(9, market="all"), market_column=None)
    assert priced_lines(tmp_path, run, "id", "1")[1] == "1,9.00,1,matched"


def test_parquet_keeps_its_types(tmp_path):
    bookings = pl.DataFrame({"route": "JFK-LAX", "days_to_departure": [1, 9], "fare_class": "M", "legs": [[1], [2]]})
    bookings.write_parquet(tmp_path / "in.parquet")
    assert price(make_run(make_policy()), tmp_path / "in.parquet", tmp_path / "out.parquet") == {"matched": 2}
    priced = pl.read_parquet(tmp_path / "out.parquet")
    assert_frame_equal(priced.select(bookings.columns), bookings)
    assert priced["quoted_markup"].to_list() == ["90.00", "60.00"]
    with pytest.raises(InputError, match='column "legs" holds List'):
        price(make_run(make_policy()), tmp_path / "in.parquet", tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["id", "1"], 'no column "route"'),
        (["route,fare_class", "JFK-LAX,Y"], 'no column "days_to_departure"'),
        ([HEADER + ",rule", "1,JFK-LAX,1,Y,mine"], 'already has a column "rule"'),
        ([HEADER], "has no rows"),
    ],
)
def test_bad_bookings_leave_the_earlier_output_alone(tmp_path, lines, message):
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(InputError, match=message):
        priced_lines(tmp_path, make_run(make_policy()), *lines)
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


@pytest.mark.parametrize(
    ("out", "message"), [("out.txt", "is not a .csv, .parquet or"), ("no/out.csv", "There is no folder")]
)
def test_an_output_that_cannot_be_written_is_refused(tmp_path, out, message):
    with pytest.raises(InputError, match=message):
        price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / out)


def test_numbers_are_read_as_in_training_and_what_was_assumed_is_said(tmp_path):
    rows = ["ROUTE;Days_To_Departure ;fare_class", "JFK-LAX;2,5;Y", "JFK-LAX;1.000,0;Y", "JFK-LAX;soon;Y", "Total;9;"]
    (tmp_path / "in.csv").write_text("\n".join(rows))
    notes = []
    price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / "out.csv", on_note=notes.append)
    assert pl.read_csv(tmp_path / "out.csv")["quoted_markup"].to_list() == [140, 60, 50]
    assert "totals row at line 5" in notes[0]
    assert '"soon" is not a number' in notes[1]


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_names_that_look_like_patterns_are_names(tmp_path, kind):
    (tmp_path / "in.csv").write_text(f"^a.*$,*,ab,0,{HEADER}\nw,x,y,z,1,JFK-LAX,1,Y\n")
    price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / f"out.{kind}")
    (batch,) = read_batches(tmp_path / f"out.{kind}")
    assert [batch.text(name)[0] for name in ["^a.*$", "*", "ab", "0", "rule"]] == ["w", "x", "y", "z", "1"]


def test_a_folder_of_unlike_files_is_priced_into_one_table(tmp_path):
    (tmp_path / "in1.csv").write_text(f"{HEADER}\n007,JFK-LAX,1,Y\n")
    later = pl.DataFrame({"FARE_CLASS": ["Y"], "days_to_departure": 9, "Route": "JFK-LAX", "id": 8})
    later.write_parquet(tmp_path / "in2.parquet")
    price(make_run(make_policy()), tmp_path / "in*", tmp_path / "out.csv")
    rows = (tmp_path / "out.csv").read_text().splitlines()[1:]
    assert rows == ["007,JFK-LAX,1,Y,140.00,1,matched", "8,JFK-LAX,9,Y,60.00,3,matched"]


def test_a_workbook_holds_text_as_text_and_markups_as_numbers(tmp_path, monkeypatch):
    ids = ["=1+1", "{=1+1}", "007", "<r><t>x</t></r>"]
    (tmp_path / "in.csv").write_text("\n".join([HEADER, *(f"{text},JFK-LAX,1,Y" for text in ids)]))
    price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / "out.xlsx")
    sheet = fastexcel.read_excel(tmp_path / "out.xlsx").load_sheet(0).to_polars()
    assert (sheet["id"].to_list(), sheet["quoted_markup"].to_list()) == (ids, [140] * 4)
    monkeypatch.setattr(writer, "MAX_SHEET_ROWS", 3)
    with pytest.raises(InputError, match="than a sheet can hold"):
        price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / "out.xlsx")


@pytest.mark.parametrize(("column", "own", "other"), [("fare", "$200", "200 €"), ("Currency", "usd", "JPY")])
def test_a_booking_in_another_currency_is_refused_with_its_line(tmp_path, column, own, other):
    with pytest.raises(InputError, match=f'line 3, column "{column.lower()}": "{other}" is in .* are in USD'):
        priced_lines(
            tmp_path, make_run(make_policy()), f"{HEADER},{column}", f"1,JFK-LAX,1,Y,{own}", f"2,JFK-LAX,1,Y,{other}"
        )


@pytest.mark.parametrize(
    ("name", "currency", "cell", "rule"),
    [
        ("fare", "JPY", "12,700", 2),
        ("fare", "JPY", "12.700", 2),
        ("spend", "EUR", "1.270 €", 2),
        ("fare", "KWD", "12,700", 1),
    ],
)
def test_the_currencys_decimals_settle_an_amounts_separator(tmp_path, name, currency, cell, rule):
    feature = Feature(name=name, type="number", cuts=[1000])
    rules = [make_rule(10, **{name: [label]}) for label in feature.labels]
    run = make_run(make_policy(currency=currency, features=[feature], rules=rules))
    assert priced_lines(tmp_path, run, f"route;{name}", f"JFK-LAX;{cell}")[1].endswith(f",{rule},matched")


def test_a_signed_amount_is_priced_as_it_is_quoted_whatever_its_neighbours(tmp_path):
    feature = Feature(name="spend", type="number", cuts=[1000])
    rules = [make_rule(10, spend=[label]) for label in feature.labels]
    run = make_run(make_policy(currency="EUR", features=[feature], rules=rules))
    assert priced_lines(tmp_path, run, "route,spend", "JFK-LAX,€1.234", "JFK-LAX,€12.50")[1].endswith(",2,matched")
