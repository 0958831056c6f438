from datetime import time, timedelta

import numpy as np
import pytest

from coat_store.errors import InputError
from coat_store.policy.cost import read_cost
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.parsing.units import names_money
from tests.trainer.offers.logs import make_config, make_log, read_offers
from tests.workbooks import Shown, write_workbook

ROW = {"market": "A", "fare": 100, "markup": 50, "accepted": "yes", "cabin": "Y", "days": 3, "cost": 5, "chance": 0.5}
COLUMNS = {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted", "cost": "cost"}


@pytest.fixture
def read(tmp_path):
    def run(name, cells, settings="", **changes):
        make_log(**{name: cells}).write_parquet(tmp_path / "log.parquet")
        more = "" if changes else f'{name} = {{ type = "number" {settings} }}'
        with split_log(tmp_path / "log.parquet", make_config(more, **changes)) as log:
            return bin_offers("A", log.partitions[0].read(), log.config.for_market("A"))

    return run


@pytest.mark.parametrize(
    ("name", "cells", "unit", "hours"),
    [
        ("departs", ["8:30", "08:30:00", "8:30 PM", "NA"], "time", [8.5, 8.5, 20.5, np.nan]),
        ("departs", ["\uff18\uff1a\uff13\uff10", ""], "time", [8.5, np.nan]),
        ("departs", [time(8, 30), None], "time", [8.5, np.nan]),
        ("away", ["1:45", "26:30"], "duration", [1.75, 26.5]),
        ("away", [timedelta(minutes=105)], "duration", [1.75]),
        ("flight_time", ["1:45"], "duration", [1.75]),
        ("away", ["\uff11\uff12\uff0e\uff15"], None, [12.5]),
    ],
)
def test_a_number_feature_takes_the_unit_that_its_cells_are_written_in(read, name, cells, unit, hours):
    offers = read(name, cells)
    assert offers.features[2].unit == unit
    np.testing.assert_equal(offers.covariates[2].values, hours)


def test_cuts_may_be_times_and_a_booking_at_a_cut_is_above_it(read):
    offers = read("departs", ["9:19", "9:20 AM", "23:00"], ', cuts = ["9:20"]')
    assert offers.features[2].labels == ("[-inf, 09:20)", "[09:20, inf)")
    assert offers.levels[:, 2].tolist() == [0, 1, 1]


def test_a_bare_number_among_durations_is_hours_only_where_the_unit_is_declared(read):
    cells = ["1h 30m", "2h", "90"]
    with pytest.raises(InputError, match='row 3, column "away": "90" is not a duration'):
        read("away", cells)
    assert read("away", cells, ', unit = "duration"').covariates[2].values.tolist() == [1.5, 2, 90]


def test_cuts_that_are_no_times_of_day_are_refused(read):
    with pytest.raises(InputError, match=r"does not suit the log.*is not a time"):
        read("departs", ["9:00"], ", cuts = [90]")


def test_times_are_ordered_in_the_demand_context(read):
    context = read("departs", ["10:00", "9:00"], demand={"context": ["departs"]}).covariates[2]
    assert (context.labels, context.values.tolist()) == (None, [10, 9])


def read_rows(folder, rows, suffix, **columns):
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    if suffix == "xlsx":
        write_workbook(folder / "log", table)
    else:
        (folder / "log").write_text("\n".join(",".join(map(str, row)) for row in table), encoding="utf-8")
    return read_offers(folder / "log", make_config(columns=COLUMNS | columns))["A"]


@pytest.mark.parametrize("column", ["fare", "markup", "cost"])
@pytest.mark.parametrize(("suffix", "cell"), [("csv", "25%"), ("csv", "25 \uff05"), ("xlsx", Shown(0.25, "0%"))])
def test_a_percentage_in_a_column_of_money_is_refused(tmp_path, column, suffix, cell):
    with pytest.raises(InputError, match=f'3, column "{column}": "25.*" is not an amount but a percentage'):
        read_rows(tmp_path, [ROW, ROW | {column: cell}], suffix)


def test_a_row_of_units_can_say_that_amounts_are_percentages(tmp_path):
    with pytest.raises(InputError, match='"50" is not an amount but a percentage'):
        read_rows(tmp_path, [dict.fromkeys(ROW, "") | {"markup": "%"}, ROW, ROW], "csv")


@pytest.mark.parametrize("header", ["markup (%)", "markup_pct", "markupPercent"])
def test_a_header_can_say_so(tmp_path, header):
    with pytest.raises(InputError, match='"25" is not an amount but a percentage'):
        read_rows(tmp_path, [ROW | {header: 25}], "csv", markup=header)


def test_a_tax_rate_in_a_header_is_no_unit(tmp_path):
    assert read_rows(tmp_path, [ROW | {"with 20% tax": 25}], "csv", markup="with 20% tax").markup.tolist() == [25]


@pytest.mark.parametrize(("suffix", "cell"), [("csv", "82.3%"), ("xlsx", Shown(0.823, "0.0%"))])
def test_features_and_propensities_may_be_percentages(tmp_path, suffix, cell):
    offers = read_rows(tmp_path, [ROW | {"days": cell, "chance": cell, "cabin": cell}], suffix, propensity="chance")
    assert offers.propensity.tolist() == [0.823]
    assert offers.covariates[1].values.tolist() == [0.823]
    assert offers.features[0].values == ("82.3%",)


def test_an_error_cell_is_no_category(tmp_path):
    with pytest.raises(InputError, match='"#REF!" is a spreadsheet\'s error'):
        read_rows(tmp_path, [ROW | {"cabin": "#REF!"}], "csv")


def test_a_percentage_is_no_cost_in_a_quote():
    assert read_cost("25%", "USD") is None


def test_a_panels_money_is_known_by_its_header():
    headers = ["revenue", "Revenue per booking", "avgFare", "revenue_share", "revenue %", "conversion", "load_factor"]
    assert list(filter(names_money, headers)) == headers[:3]
