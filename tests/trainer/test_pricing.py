import polars as pl
import pytest
from polars.testing import assert_frame_equal

from policy_store.errors import InputError
from tests.policies import flat_policy, make_policy
from trainer.pricing import price
from trainer.runs import Run, Summary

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


@pytest.mark.parametrize(("out", "message"), [("out.txt", "is not a .csv or"), ("no/out.csv", "There is no folder")])
def test_an_output_that_cannot_be_written_is_refused(tmp_path, out, message):
    with pytest.raises(InputError, match=message):
        price(make_run(make_policy()), tmp_path / "in.csv", tmp_path / out)
