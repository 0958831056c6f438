"""Sales files with a row for each passenger, refund rows and corrections. Every quote is for 60 unless one says."""

import json
import random
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
from sqlalchemy import func, select

from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import pack
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.schema import refund_accounts, refund_files
from coat_store.quote_log.staging import write_batch
from coat_store.quote_log.totals import market_totals
from coat_store.workflows import outcome_loading
from coat_store.workflows.rollup.backlog import roll_up
from coat_store.workflows.rollup.pruning import prune
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.notation import Notation
from tests.coat.command import run_coat
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import ADMIN_TOKEN, Service

on_sqlite = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)


class Shop:
    """Quotes in markets of their own names, so that each has its own totals."""

    def __init__(self, store, capsys):
        self.store, self._capsys, self.ids = store, capsys, {}

    def quote(self, *names, markup="60", **changes):
        entries = [make_entry(market=name, markup=Decimal(markup), **changes) for name in names]
        self.ids |= {entry.market: entry.quote_id for entry in entries}
        log_quotes(self.store, entries)

    def write(self, table, name):
        """Write rows that are parted by spaces, and begin with a quote's name. The header lacks `quote_id`."""
        header, *rows = table.split()
        lines = [f"{self.ids[quote]},{rest}" for quote, _, rest in (row.partition(",") for row in rows)]
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("\n".join([f"quote_id,{header}", *lines]) + "\n")

    def load(self, table, *options, name="sales.csv"):
        if table:
            self.write(table, name)
        sold = [] if "accepted" in (table or "") else ["--sold"]
        result = run_coat(self._capsys, "log", "outcomes", name, "--json", *sold, *options)
        return result._replace(out=json.loads(result.out or "null"))

    def report(self, name, **facts):
        write_batch(self.store.database, pack([], [Outcome(quote_id=self.ids[name], **facts).entry(from_engine=True)]))

    def totals(self):
        """By quote, the items that stand and their revenue."""
        roll_up(self.store.database)
        with self.store.database.transaction() as session:
            rows = session.execute(select(*market_totals.c["market", "quantity", "revenue"]))
            return {market: (quantity, round(revenue, 2)) for market, quantity, revenue in rows}


@pytest.fixture
def shop(store, admin, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    admin.publish(flat_policy(60))
    return Shop(store, capsys)


def of(quote, rows):
    return " ".join(f"{quote},{row}" for row in rows.split())


ONE_FILE = {
    "markup,quantity": {
        "60,1 60,1 60,1": (3, 180),
        "60,1 40,1 50,1": (3, 150),
        "60,1 ,1 30,1": (3, 150),
        "180,1 180,1 180,1": (3, 180),
        "60,1 60,1 60,1 -60,1": (2, 120),
        "60,-1 60,1 60,1 60,1": (2, 120),
        "60,1 60,1 60,1 -60,-1 -60,-1": (1, 60),
        "60,1 40,1 50,1 -40,-1": (2, 110),
        "60,1 -60,1 60,1": (1, 60),
        "6000,1 -6000,1 60,1": (1, 60),
        "60,3 ,(1)": (2, 120),
        "60,3 (60.00),1": (2, 120),
        "60,3 60.00-,": (2, 120),
        "60,3 -120,": (1, 60),
        "60,3 -120,-2": (1, 60),
        "60,3 -60,-2": (1, 60),
        "60,3 -60,2": (1, 60),
        "60,3 -20,0": (3, 160),
        "60,3 -20, -40,": (2, 120),
        "60,3 -80,1": (2, 100),
        "60,1 -20,1": (1, 40),
        "60,1 -55,1": (0, 0),
        "50,3 -100,": (1, 50),
        "30,2 -60,": (0, 0),
        ",3 -50,-1": (2, 120),
        "180,3 -60,": (2, 120),
        "180,3 -180,": (0, 0),
        "6000,3 -6000,": (2, 120),
    },
    "accepted,quantity,refunded": {
        "yes,3,yes": (0, 0),
        "yes,3,no yes,1,yes": (2, 120),
        "yes,3, ,1,yes ,1,yes": (1, 60),
        "yes,3, yes,,yes": (0, 0),
        "yes,1,no yes,1,yes": (0, 0),
        "no,0, yes,2, no,1,": (2, 120),
        "yes,1, no,1, yes,1,": (2, 120),
        "yes,, ,2,": (2, 120),
        "yes,, yes,,": (1, 60),
    },
    "Ticket_No,markup,refunded": {
        "T1,60, T2,40, T3,50,": (3, 150),
        "T1,60, T2,60, T1,60,": (2, 120),
        "T1,60,no T2,60,no T3,60,yes": (2, 120),
        "T1,60, T2,40, T2,,yes": (1, 60),
        "T1,60, T2,60, T2,-60, T2,-60,": (1, 60),
    },
    "accepted,quantity,refunded_quantity,correction,reported_at": {
        "yes,3,,,2026-03-02 yes,4,,,2026-03-01": (3, 180),
        "yes,1,,,2026-03-01T10:00 yes,1,,,2026-03-01T11:00": (1, 60),
        "yes,2,,,2026-03-01T10:00Z yes,4,,,2026-03-01T11:00+02:00": (2, 120),
        "yes,3,,yes, yes,4,,,": (3, 180),
        "yes,3,,, no,,,yes,": (0, 0),
        "yes,4,,, yes,,1,,": (3, 180),
        "yes,1,0,, yes,1,1,, yes,1,0,,": (2, 120),
        "yes,3,,,2026-03-01 ,-1,,,2026-03-02 ,,0,,2026-03-03": (3, 180),
    },
    "accepted,seat,markup,correction": {
        "yes,1A,60, yes,1B,600, yes,1B,50,yes": (2, 110),
        "yes,1A,60, yes,1B,60, no,1B,,yes": (1, 60),
    },
}


@on_sqlite
@pytest.mark.parametrize("header", ONE_FILE)
def test_a_file_gives_what_was_sold_and_loading_it_again_changes_nothing(shop, header):
    names = {f"Q{number}": rows for number, rows in enumerate(ONE_FILE[header])}
    shop.quote(*names)
    for _ in range(2):
        for has_parties in True, False:  # In one file, the parties would make the passengers look like duplicates.
            some = [of(name, rows) for name, rows in names.items() if bool(re.search(r",[23]\b", rows)) == has_parties]
            assert shop.load(" ".join([header, *some])).out["problems"] == []
        assert {names[name]: total for name, total in shop.totals().items()} == ONE_FILE[header]


@on_sqlite
@pytest.mark.parametrize(
    ("table", "flag", "readings"),
    [
        ("markup A,60 A,60 A,60", "--rows", {"add": 3, "latest": 1}),
        ("quantity A,3 A,3 A,3", "--rows", {"add": 9, "latest": 3}),
        ("quantity A,4 A,3", "--rows", {"add": 7, "latest": 3}),
        ("quantity A,1 A,1 B,2", "--rows", {"add": 2, "latest": 1}),
        ("passenger,quantity A,Ann,2 A,Bo,2", "--rows", {"add": 4, "latest": 2}),
        ("pax,quantity A,2,1 A,2,1", "--rows", {"add": 2, "latest": 1}),
        ("quantity,refunded A,1,no A,1,no A,1,yes", "--refunded-rows", {"sales": 2, "refunds": 1}),
    ],
)
def test_rows_with_two_readings_are_left_out_until_a_flag_says_which(shop, table, flag, readings):
    for reading, items in readings.items():
        shop.quote("A", "B")
        before = shop.totals()["A"][0]
        refused = shop.load(table)
        assert refused.code == 1
        assert f"{flag} {reading}" in refused.err
        assert "lines 2, 3" in refused.err
        assert shop.totals()["A"][0] == before
        assert shop.load(table, flag, reading).code == 0
        assert shop.totals()["A"][0] == before + items


@on_sqlite
def test_a_row_that_is_called_a_refund_is_never_a_further_passenger(shop):
    shop.quote("A", "B")
    result = shop.load("type,markup,quantity A,Sale,60,1 A,Refund,60,1 B,Sale,60,1 B,Refund,-60,1")
    assert result.out["bad_rows"] == 1
    assert 'line 3, column "type"' in result.err
    assert shop.totals() == {"A": (1, 60), "B": (0, 0)}


@on_sqlite
def test_more_rows_than_one_sale_may_have_cost_no_other_quote(shop):
    shop.quote(*"ABC")
    result = shop.load("quantity C,1" + " A,1" * 501 + " B,1" * 6000)
    assert (result.out["matched"], result.out["bad_rows"]) == (1, 6501)
    assert "501 items" in result.err


NIGHTS = {
    "other sales": (["markup A,-60 B,60", "markup A,-60 C,60"], 1),
    "other refunds": (["markup A,-60 B,-60", "markup A,-60 C,-60"], 1),
    "dates": (["markup,refund_date A,-60,2026-03-14", "markup,refund_date A,-60,2026-03-15"], 1),
    "times": (["quantity,reported_at A,-1,2026-03-15", "quantity,reported_at A,-1,2026-03-14"], 1),
    "tickets": (["ticket,refunded A,T1,yes", "ticket,refunded A,T2,yes"], 1),
    "one date in two formats": (["markup,date A,-60,2026-03-04", "markup,date A,-60,3/4/26"], 2),
    "overlapping sales": (["markup B,60 A,-60 C,60", "markup A,-60 C,60 D,60"], 2),
    "overlapping tickets": (["ticket,markup A,T1,-60", "ticket,markup A,T1,-60 A,T2,-60"], 1),
    "cumulative": (["quantity A,3 A,-1", "quantity A,3 A,-1 A,-1"], 1),
    "cumulative refunds": (["markup A,-60 B,-60", "markup C,-60 B,-60 A,-60"], 2),
    "snapshots": ([f"quantity,reported_at A,3,{day} A,-1,{day}" for day in ("2026-03-14", "2026-03-15")], 2),
    "a price in two parts": (["ticket,markup A,T1,-20 B,T2,60", "ticket,markup A,T1,-40 C,T3,60"], 2),
}


@on_sqlite
@pytest.mark.parametrize("case", NIGHTS)
def test_each_refund_of_a_folder_counts_once_in_any_order_of_loading(shop, case):
    tables, left = NIGHTS[case]
    shop.quote(*"ABCD")
    shop.report("A", accepted=True, quantity=3)
    for night, table in enumerate(tables):
        assert shop.load(table, name=f"nights/{night}.csv").code == 0
    for name in "nights/0.csv", "nights", "nights/1.csv":
        assert shop.totals()["A"] == (left, 60 * left)
        assert shop.load(None, name=name).code == 0
    assert shop.totals()["A"] == (left, 60 * left)


@on_sqlite
@pytest.mark.parametrize(("reading", "left"), [("new", 1), ("repeated", 2)])
def test_a_bare_refund_under_another_name_waits_for_a_flag(shop, reading, left):
    shop.quote("A")
    shop.load("quantity A,3")
    shop.load("quantity,refunded A,1,yes", name="monday.csv")
    refused = shop.load("quantity,refunded A,1,yes", name="tuesday.csv")
    assert (refused.code, refused.out["rows"], refused.out["bad_rows"]) == (1, 1, 1)
    assert f"--refunds {reading}" in refused.err
    assert shop.totals()["A"] == (2, 120)
    for _ in range(2):
        assert shop.load(None, "--refunds", reading, name="tuesday.csv").code == 0
        assert shop.totals()["A"] == (left, 60 * left)


@on_sqlite
def test_correcting_a_bad_row_or_an_amount_repeats_no_refund(shop):
    shop.quote(*"ABC")
    shop.load("quantity A,3 B,3 C,3", name="sold.csv")
    assert shop.load("markup A,-60 B,-6o", name="refunds.csv").code == 1
    assert shop.load("markup A,-60 B,-60", name="refunds.csv").out["repeated_refunds"] == 1
    shop.load("markup,quantity C,60,3 C,-120,")
    shop.load("markup,quantity C,60,3 C,-60,")
    assert shop.totals() == dict.fromkeys("ABC", (2, 120))


@on_sqlite
def test_an_interrupted_load_is_completed_by_the_next(shop, monkeypatch):
    shop.quote(*"ABC")
    table = "quantity " + " ".join(of(name, "3 -1") for name in "ABC")
    settle, calls = outcome_loading.settle_accounts, iter([True, False])

    def failing(*arguments):
        if not next(calls, True):
            raise UnavailableError("The database went away.")
        return settle(*arguments)

    monkeypatch.setattr("coat.outcome_files.sender._CALL_ROWS", 1)
    monkeypatch.setattr(outcome_loading, "settle_accounts", failing)
    assert shop.load(table).code == 1
    assert shop.load(table).out["repeated_refunds"] == 1
    assert shop.totals() == dict.fromkeys("ABC", (2, 120))


def test_refunds_outlast_their_sale_being_loaded_later_or_again(shop):
    shop.quote(*"ABC")
    shop.load("markup,quantity,refunded A,,1,yes B,-100,, C,-20,,", name="refunds.csv")
    for _ in range(2):
        shop.load("markup,quantity A,60,3 B,50,3 C,60,1")
        assert shop.totals() == {"A": (2, 120), "B": (1, 50), "C": (1, 40)}


@on_sqlite
def test_the_engine_may_report_the_same_refund_and_a_correction_undoes_it(shop):
    shop.quote(*"AB")
    shop.report("A", accepted=True, quantity=4, refunded_quantity=2)
    shop.load("accepted,quantity,refunded,ticket A,,1,yes,T1 B,yes,3,yes,")
    assert shop.totals() == {"A": (2, 120), "B": (0, 0)}
    shop.load("refunded,correction B,no,yes")
    assert shop.totals()["B"] == (3, 180)
    shop.load("quantity,ticket B,-1,T9")
    assert shop.totals()["B"] == (2, 120)


@on_sqlite
def test_a_negative_markup_is_sold_by_a_negative_row_even_if_the_quote_comes_late(shop):
    shop.quote("A", markup="-20")
    late = make_entry(market="B", markup=Decimal(-20))
    shop.ids["B"] = late.quote_id
    table = "markup,quantity A,-20,3 A,20, B,-20,1"
    assert shop.load(table).out["unchecked_refunds"] == 1
    log_quotes(shop.store, [late])
    shop.load(table)
    assert shop.totals() == {"A": (2, -40), "B": (1, -20)}


@on_sqlite
def test_named_passengers_add_up_across_a_folder_and_a_lower_quantity_is_told(shop):
    shop.quote("A")
    shop.write("seat,markup A,1A,60 A,1B,60", "parts/0.csv")
    shop.write("seat,markup A,1B,60 A,1C,30", "parts/1.csv")
    assert shop.load(None, name="parts").out["matched"] == 4
    assert shop.totals()["A"] == (3, 150)
    assert "fewer items" in shop.load("quantity A,1").err


@on_sqlite
def test_the_report_says_what_rows_were_taken_for_and_which_amounts_differ(shop):
    shop.quote(*"ABCDE")
    result = shop.load("markup,quantity A,60,1 A,60,1 A,-60,1 B,6000,1 C,50,1 D,100,1 D,100,1 E,60,1 E,-180,")
    counts = {"passenger_rows": 4, "refund_rows": 2, "impossible_amounts": 2, "differing_amounts": 1}
    assert {name: result.out[name] for name in counts} == counts
    assert result.out["excessive_refunds"] == 1
    assert "`coat log amounts`" in result.err
    assert shop.totals() == {"A": (1, 60), "B": (1, 60), "C": (1, 50), "D": (2, 120), "E": (0, 0)}


def test_refund_rows_are_pruned_with_their_quotes(shop):
    shop.quote("A", days_old=9)
    shop.quote("B")
    shop.load("quantity A,3 A,-1", name="old.csv")
    shop.load("quantity B,3 B,-1")
    prune(shop.store.database, datetime.now(UTC) - timedelta(days=5))
    assert shop.load(None, name="old.csv").out["pruned"] == 2
    with shop.store.database.transaction() as session:
        for table in refund_accounts, refund_files:
            assert session.scalar(select(func.count()).select_from(table)) == 1
    assert shop.totals() == dict.fromkeys("AB", (2, 120))


@on_sqlite
def test_shuffled_overlapping_nights_agree_with_a_ledger_through_a_service(backend, shop, monkeypatch):
    for limit in "loader._PARSED_ROWS", "sender._CALL_ROWS":
        monkeypatch.setattr(f"coat.outcome_files.{limit}", 25)
    monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
    monkeypatch.setenv("no_proxy", "*")
    draw, names = random.Random(5), [f"Q{number}" for number in range(40)]
    shop.quote(*names)
    days, ledger = [[] for _ in range(4)], {}
    for name in names:
        day, paid = draw.randrange(4), [draw.choice([45, 50, 60]) for _ in range(draw.randint(1, 4))]
        days[day] += [f"{name},{amount},1,2026-03-2{day}" for amount in paid]
        for later in range(day, 4):
            if paid and draw.random() < 0.3:
                days[later].append(f"{name},{-paid.pop()},-1,2026-03-2{later}")
        ledger[name] = len(paid), sum(paid)
    for night in range(3):
        rows = days[night] + days[night + 1]
        shop.write(" ".join(["markup,quantity,date", *draw.sample(rows, len(rows))]), f"nights/{night}.csv")
    with Service(backend) as service:
        for name in "nights/2.csv", "nights":
            assert shop.load(None, "--url", service.url, name=name).code == 0
    assert shop.totals() == ledger


def test_times_are_read_as_people_write_them():
    half_past_two = datetime(2026, 3, 31, 14, 30, tzinfo=UTC)
    times = {
        "2026-03-31T14:30": half_past_two,
        "2026-03-31 14:30:00.25 UTC": half_past_two + timedelta(seconds=0.25),
        "2026-04-01T00:00:00+09:30": half_past_two,
        "2026-03-31 09:30-05": half_past_two,
        "31/03/2026 2:30 PM": half_past_two,
        "Mar 31, 2026 14:30": half_past_two,
        "46112.6041667": half_past_two,
        "20260331T1630+0200": half_past_two,
        "31.03.2026": datetime(2026, 3, 31, tzinfo=UTC),
        "46112": datetime(2026, 3, 31, tzinfo=UTC),
        "2026-03-31 00:30 CET": None,
        "2026-03-31 25:30": None,
        "soon": None,
        "": None,
    }
    batch = RowBatch("sales.csv", pl.DataFrame({"at": list(times)}), pl.Series(range(len(times))), "line")
    assert dict(zip(times, Notation().instants(batch, "at"), strict=True)) == times


@on_sqlite
@pytest.mark.parametrize(
    ("writer", "zone"), [("write_parquet", "Asia/Tokyo"), ("write_excel", None), ("write_ndjson", None)]
)
def test_typed_times_are_compared_with_the_engines(shop, writer, zone):
    shop.quote(*"AB")
    noon = datetime(2026, 3, 4, 12, tzinfo=UTC)
    for name in "AB":
        shop.report(name, accepted=True, quantity=4, reported_at=noon)
    times = pl.Series([noon - timedelta(minutes=1), noon + timedelta(minutes=1)])
    times = times.dt.convert_time_zone(zone) if zone else times.dt.replace_time_zone(None)
    table = {"quote_id": list(shop.ids.values()), "quantity": 2, "reported_at": times, "date": times}
    getattr(pl.DataFrame(table), writer)("sales.xlsx")
    assert shop.load(None, name="sales.xlsx").code == 0
    assert shop.totals() == {"A": (4, 240), "B": (2, 120)}


@on_sqlite
def test_a_date_with_two_readings_names_its_flag(shop):
    shop.quote("A")
    table = "quantity,reported_at A,2,03/04/2026 A,3,04/03/2026"
    assert "--date-order" in shop.load(table).err
    shop.load(table, "--date-order", "dmy")
    assert shop.totals()["A"] == (2, 120)
