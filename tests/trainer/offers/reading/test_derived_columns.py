"""Features derived from a log's dates, against answers worked out by hand or by Python's own calendar."""

import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import xlsxwriter
from pydantic import ValidationError

from coat_store.errors import InputError
from coat_store.policy.derived import with_derived
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.reading.batch_parser import covariate_column
from coat_trainer.runs.provenance import provenance
from tests.trainer.offers.logs import make_config, make_log

FEATURES = {
    "lead": {"type": "number", "days_from": "booked", "days_to": "departs"},
    "weekday": {"type": "ordered", "weekday_of": "departs"},
    "hour": {"type": "number", "hour_of": "Departs"},
    "month": {"type": "number", "month_of": "departs"},
}
CONFIG = make_config(features=FEATURES)
BOOKED = "2026-03-20T23:59:00-11:00"
# Paris moves its clocks at 02:00 on Sunday 29 March 2026.
ISO = {
    "2026-03-29T00:00": (9, "Sun", 0, 3),
    "2026-03-28T23:59:59.999": (8, "Sat", 23, 3),
    "2026-03-29T00:30:00+01:00": (9, "Sun", 0, 3),
    "2026-03-29T02:30": (9, "Sun", 2, 3),
    "2026-03-29T03:00+02:00[Europe/Paris]": (9, "Sun", 3, 3),
    "2026-03-31 23:30:00-1000": (11, "Tue", 23, 3),
    "2026-03-31t23:30z": (11, "Tue", 23, 3),
    "2026-03-31T24:00:00": (12, "Wed", 0, 4),
    "20260401T0830Z": (12, "Wed", 8, 4),
    "2026-04-01T08": (12, "Wed", 8, 4),
    "2026-04-01": (12, "Wed", None, 4),
    "2026-04-01+02:00": (12, "Wed", None, 4),
    "2026-03-19T12:00": (-1, "Thu", 12, 3),
    "": (None, None, None, None),
    "N/A": (None, None, None, None),
}
WRITTEN = {
    "31/03/2026 14:05": (11, "Tue", 14, 3),
    "01.04.26 0:05:59": (12, "Wed", 0, 4),
    "March 31, 2026 at 12:05 a.m.": (11, "Tue", 0, 3),
    "31-Mar-26 12:05 PM": (11, "Tue", 12, 3),
    "Tue, 31 Mar 2026 8:30:00 PM EST": (11, "Tue", 20, 3),
    "31MAR26": (11, "Tue", None, 3),
    "46112.3333333": (11, "Tue", 8, 3),
    "46112": (11, "Tue", 0, 3),
}


def derive(file, config=CONFIG):
    with split_log(file, config) as log:
        rows = log.partitions[0].read().select(map(covariate_column, config.features)).rows()
        return [tuple(None if cell == "" else cell for cell in row) for row in rows], log.notes


def log_of(folder, departs, **more):
    make_log(departs=departs, **{"booked": [BOOKED] * len(departs)} | more).write_csv(folder / "log.csv")
    return folder / "log.csv"


def quoted(**context):
    values = with_derived(context, CONFIG.derivations(), today=0)
    return tuple(map(values.get, FEATURES))


def test_a_log_and_a_quote_take_local_time_as_written(tmp_path):
    rows, notes = derive(log_of(tmp_path, [*ISO, *WRITTEN]))
    assert rows == [*ISO.values(), *WRITTEN.values()]
    assert [quoted(booked=BOOKED, departs=text) for text in ISO] == list(ISO.values())
    assert any('line 12, column "departs": "2026-04-01" has no time of day' in note for note in notes)
    assert any('"2026-03-19T12:00" is before "booked"' in note for note in notes)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Paris", "Pacific/Auckland"])
def test_parquet_gives_the_time_in_its_columns_zone(tmp_path, zone):
    draw, start = random.Random(0), datetime(2026, 1, 1, tzinfo=UTC)
    times = [start + timedelta(minutes=30 * draw.randrange(40_000)) for _ in range(500)]
    times = [each.astimezone(ZoneInfo(zone)) if zone else each.replace(tzinfo=None) for each in times]
    make_log(departs=times, booked=[date(2026, 1, 1)] * len(times)).write_parquet(tmp_path / "log.parquet")
    expected = [((each.date() - start.date()).days, f"{each:%a}", each.hour, each.month) for each in times]
    assert derive(tmp_path / "log.parquet")[0] == expected
    assert [quoted(booked="2026-01-01", departs=each.isoformat()) for each in times] == expected


@pytest.mark.parametrize(("hours", "expected"), [([0, 8, 23], [0, 8, 23]), ([0, 0, 0], [None] * 3)])
def test_a_workbooks_midnight_is_an_hour_only_among_other_times(tmp_path, hours, expected):
    departs = [datetime.fromisoformat(f"2026-03-31T{hour:02}:00") for hour in hours]
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        make_log(departs=departs, booked=[date(2026, 3, 20)] * 3).write_excel(book)
    assert derive(tmp_path / "log.xlsx")[0] == [(11, "Tue", hour, 3) for hour in expected]


@pytest.mark.parametrize("text", ["soon", "2026-02-30", "2026-03-31T25:00", "2026-03-31T08:61", "2026-03-31T24:30"])
def test_an_invalid_date_is_refused_where_it_stands(tmp_path, text):
    with pytest.raises(InputError, match=rf'line 3, column "departs": "{text}" is not a date .*\(1 such row\)'):
        derive(log_of(tmp_path, ["2026-03-31T08:00", text]))
    with pytest.raises(InputError, match=r"context\.departs: this is not a date"):
        quoted(booked=BOOKED, departs=text)


def test_a_value_under_the_features_own_name_wins(tmp_path):
    config = make_config(features={"lead": FEATURES["lead"]})
    file = log_of(tmp_path, ["2026-03-31", "2026-03-31", "soon", "2026-03-31"], Lead=["0", "", "4", "NA"])
    assert derive(file, config)[0] == [(0,), (11,), (4,), (11,)]
    make_log(lead=["5", ""]).write_csv(file)
    assert derive(file, config)[0] == [(5,), (None,)]
    make_log(departs=["2026-03-31"]).write_csv(file)
    with pytest.raises(InputError, match=r'no column "booked" \(needed for "lead", the days from booked to departs'):
        derive(file, config)


@pytest.mark.parametrize(
    ("feature", "problem"),
    [
        ({"type": "number", "days_to": "a"}, "both days_from and days_to"),
        ({"type": "number", "days_from": "A", "days_to": "a"}, "one column"),
        ({"type": "number", "hour_of": "a", "month_of": "a"}, "two features"),
        ({"type": "category", "hour_of": "a"}, "gives a number"),
        ({"type": "number", "hour_of": "a", "cuts": ["08:30"]}, "whole number"),
        ({"type": "ordered", "weekday_of": "a", "values": ["Monday", "Tuesday"]}, "gives Mon, Tue"),
        ({"type": "ordered", "weekday_of": "X"}, "another name"),
    ],
)
def test_a_definition_that_cannot_hold_is_refused(feature, problem):
    with pytest.raises(ValidationError, match=problem):
        make_config(features={"x": feature})


def test_a_config_that_derives_nothing_records_no_new_key():
    assert provenance(make_config()).config["features"]["days"] == {"type": "number", "cuts": [7], "values": []}
