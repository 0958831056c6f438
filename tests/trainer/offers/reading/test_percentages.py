"""A percentage is no amount, but it may be a feature or a propensity."""

import pytest

from coat_store.errors import InputError
from coat_store.policy.cost import read_cost
from coat_trainer.parsing.units import names_money
from tests.trainer.offers.logs import make_config, read_offers
from tests.workbooks import Shown, write_workbook

ROW = {"market": "A", "fare": 100, "markup": 50, "accepted": "yes", "cabin": "Y", "days": 3, "cost": 5, "chance": 0.5}
COLUMNS = {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted", "cost": "cost"}


def read(folder, rows, suffix, **columns):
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
        read(tmp_path, [ROW, ROW | {column: cell}], suffix)


def test_a_row_of_units_can_say_that_amounts_are_percentages(tmp_path):
    with pytest.raises(InputError, match='"50" is not an amount but a percentage'):
        read(tmp_path, [dict.fromkeys(ROW, "") | {"markup": "%"}, ROW, ROW], "csv")


@pytest.mark.parametrize("header", ["markup (%)", "markup_pct", "markupPercent"])
def test_a_header_can_say_so(tmp_path, header):
    with pytest.raises(InputError, match='"25" is not an amount but a percentage'):
        read(tmp_path, [ROW | {header: 25}], "csv", markup=header)


def test_a_tax_rate_in_a_header_is_no_unit(tmp_path):
    assert read(tmp_path, [ROW | {"with 20% tax": 25}], "csv", markup="with 20% tax").markup.tolist() == [25]


@pytest.mark.parametrize(("suffix", "cell"), [("csv", "82.3%"), ("xlsx", Shown(0.823, "0.0%"))])
def test_features_and_propensities_may_be_percentages(tmp_path, suffix, cell):
    offers = read(tmp_path, [ROW | {"days": cell, "chance": cell, "cabin": cell}], suffix, propensity="chance")
    assert offers.propensity.tolist() == [0.823]
    assert offers.covariates[1].values.tolist() == [0.823]
    assert offers.features[0].values == ("82.3%",)


def test_an_error_cell_is_no_category(tmp_path):
    with pytest.raises(InputError, match='"#REF!" is a spreadsheet\'s error'):
        read(tmp_path, [ROW | {"cabin": "#REF!"}], "csv")


def test_a_percentage_is_no_cost_in_a_quote():
    assert read_cost("25%", "USD") is None


def test_a_panels_money_is_known_by_its_header():
    headers = ["revenue", "Revenue per booking", "avgFare", "revenue_share", "revenue %", "conversion", "load_factor"]
    assert list(filter(names_money, headers)) == headers[:3]
