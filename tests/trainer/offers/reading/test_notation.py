import re

import numpy as np
import pytest
import xlsxwriter

from coat_store.errors import InputError
from tests.trainer.offers.logs import make_config, make_log, read_log

COLUMNS = {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted"}


def read(folder, log, separator=",", batch_rows=2, **changes):
    log.write_csv(folder / "log.csv", separator=separator)
    markets, notes = read_log(folder / "log.csv", make_config(**changes), batch_rows)
    return markets["A"], notes


@pytest.mark.parametrize(("last", "first"), [("2,5", 1.234), ("2.5", 1234), ("1,000,000", 1234)])
def test_the_last_row_determines_the_decimal_separator_of_the_first(tmp_path, last, first):
    offers, _ = read(tmp_path, make_log(markup=["1,234", *["7"] * 9, last]))
    assert offers.markup[0] == first


@pytest.mark.parametrize(("last", "first"), [("13/01/1970", 31), ("01/13/1970", 1)])
def test_the_last_row_determines_the_date_order_of_the_first(tmp_path, last, first):
    offers, _ = read(tmp_path, make_log(on=[*["01/02/1970"] * 9, last]), columns=COLUMNS | {"date": "on"})
    assert offers.day.tolist() == [*[first] * 9, 12]


def test_a_column_without_evidence_takes_the_decimal_separator_of_the_others(tmp_path):
    offers, _ = read(tmp_path, make_log(markup=["1.200", "900"], fare=["10", "99,50"]), ";")
    assert offers.markup.tolist() == [1200, 900]


def test_three_decimals_in_a_plain_csv_need_no_setting(tmp_path):
    assert read(tmp_path, make_log(markup=["1.250"]))[0].markup.tolist() == [1.25]


@pytest.mark.parametrize(("cell", "separator", "meant"), [("1,234", ",", 1.234), ("1.234", ";", 1234)])
def test_an_ambiguous_number_is_refused_until_the_config_settles_it(tmp_path, cell, separator, meant):
    log = make_log(markup=["5", cell])
    with pytest.raises(InputError, match=re.escape(f'line 3, column "markup": "{cell}"') + '.*decimal = ","'):
        read(tmp_path, log, separator)
    assert read(tmp_path, log, separator, file={"decimal": ","})[0].markup.tolist() == [5, meant]


def test_an_ambiguous_date_is_refused_until_the_config_settles_it(tmp_path):
    log, columns = make_log(on=["01/01/1970", "01/02/1970"]), COLUMNS | {"date": "on"}
    with pytest.raises(InputError, match=r'line 3, column "on".*date_order = "dmy"'):
        read(tmp_path, log, columns=columns)
    assert read(tmp_path, log, columns=columns, file={"date_order": "mdy"})[0].day.tolist() == [0, 1]


def test_a_cell_with_the_other_decimal_separator_is_invalid(tmp_path):
    with pytest.raises(InputError, match=r'line 4, column "markup": "2\.5" is not a number'):
        read(tmp_path, make_log(markup=["1,5", "3,5", "2.5"]))


def test_a_sheets_own_numbers_ignore_the_decimal_separator_of_its_text(tmp_path):
    log = make_log()
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([log.columns, *log.rows()]):
            sheet.write_row(line, 0, row)
        sheet.write_column(1, log.columns.index("markup"), [1.234, "2,5", "1.234"])
    assert read_log(tmp_path / "log.xlsx", make_config())[0]["A"].markup.tolist() == [1.234, 2.5, 1234]


def test_missing_value_markers_are_blanks_among_numbers_and_codes_elsewhere(tmp_path):
    log = make_log(days=["NA", "3", "-"], cabin=["NA", "007", "7"], kg=["1,5", "null", "2"], agent=["007", "7", "8"])
    offers, notes = read(tmp_path, log, batch_rows=9, demand={"context": ["kg", "agent"]})
    cabin, days, kg, agent, _ = offers.covariates
    assert (cabin.labels, agent.labels) == (("007", "7", "NA"), ("007", "7", "8"))
    np.testing.assert_equal([days.values, kg.values], [[np.nan, 3, np.nan], [1.5, np.nan, 2]])
    assert [note.partition("log.csv, ")[2] for note in notes] == [
        'line 2, column "days": "NA" is read as a blank (2 such rows).',
        'line 3, column "kg": "null" is read as a blank among numbers (1 such row).',
    ]
