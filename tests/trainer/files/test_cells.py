"""Headers, rows of units and typed cells, as spreadsheets and databases hold them."""

from datetime import time, timedelta
from zipfile import ZipFile

import polars as pl
import pytest
import xlsxwriter

from coat_store.errors import InputError
from coat_store.text.numerals import parse_number
from coat_store.text.times import parse_quantity
from coat_trainer.config.file import FileSettings
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource
from coat_trainer.files.typed_values import text_and_types
from coat_trainer.files.writer import write_table

DATA = ["JFK-LAX,20,5,1", "JFK-LAX,30,7,0", "BOS-SFO,40,9,1"]


def read(file, text=None):
    if text is not None:
        file.write_text(text, encoding="utf-8")
    (batch,) = read_batches(file)
    return batch


def sheet_of(folder, cells, number_format="General", **options):
    with xlsxwriter.Workbook(folder / "book.xlsx", options) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["row", *range(len(cells))])
        sheet.write(0, 1, "cell")
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, str):
                sheet.write_formula(row, 1, "=A1", None, cell)
            else:
                sheet.write(row, 1, cell, book.add_format({"num_format": number_format}))
    return read(folder / "book.xlsx").text("cell").to_list()


@pytest.mark.parametrize("header", ["Days To Departure", "days-to-departure", "\uff24ays\u3000to_departure"])
def test_a_header_matches_however_it_is_spaced(tmp_path, header):
    assert read(tmp_path / "log.csv", f"{header},b\n5,6\n").text("days_to_departure").to_list() == ["5"]


@pytest.mark.parametrize("content", ["fare class,fare_class\n1,2\n", '{"fare class": 1, "fare_class": 2}\n'])
def test_colliding_headers_need_an_exact_name_and_are_both_written(tmp_path, content):
    batch = read(tmp_path / "log.txt", content)
    assert (batch.text("Fare Class")[0], batch.text("fare_class")[0]) == ("1", "2")
    with pytest.raises(InputError, match='"fare class" and "fare_class" both match "fare-class"'):
        batch.text("fare-class")
    write_table([batch], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "fare class,fare_class\n1,2\n"


def test_keys_spelled_differently_from_row_to_row_are_one_column(tmp_path):
    batch = read(tmp_path / "log.jsonl", '{"Fare Class": 1}\n{"fare_class": 2}\n')
    assert batch.text("fare_class").to_list() == ["1", "2"]


@pytest.mark.parametrize(
    "units",
    [",USD,days,", ",-,-,", "[-],[€],(h),%", "IATA,in EUR per seat,d,0/1", "-,$,-,yes/no", ",(USD),(days out),1=yes"],
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_row_of_units_is_left_out_with_a_note(tmp_path, units, suffix):
    lines, file = ["market,markup,days,sold", units, *DATA], tmp_path / f"log{suffix}"
    if suffix == ".xlsx":
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line.split(","))
    batch = read(file, "\n".join([*lines, ""]) if suffix == ".csv" else None)
    assert (batch.text("markup").to_list(), batch.lines[0]) == (["20", "30", "40"], 3)
    assert f"left out a row of units at {batch.unit} 2" in batch.notes[0]


@pytest.mark.parametrize("first", ["JFK-LAX,USD,days,", "ORD-DEN,USD,5,1", "ORD-DEN,lots,soon,", ",(12),,", ",-,n/a,-"])
def test_a_faulty_first_row_is_not_taken_for_units(tmp_path, first):
    batch = read(tmp_path / "log.csv", "\n".join(["market,markup,days,sold", first, *DATA, ""]))
    assert (len(batch), batch.notes) == (4, ())


@pytest.mark.parametrize(
    "text",
    [
        "market,markup\nOrd,(not set)\nJfk,20\nLax,30",
        "market,markup\nALL,EUR\nJFK,20\nLAX,30",
        "carrier,cabin\nKM,M\nB6,Y\nU2,J",
        "cabin,gate\nfirst,D\neconomy,A1\nbusiness,B22",
    ],
)
def test_codes_and_placeholders_in_a_first_row_are_data(tmp_path, text):
    batch = read(tmp_path / "log.csv", f"{text}\n")
    assert (len(batch), batch.notes) == (3, ())


def test_a_stray_date_leaves_the_times_of_its_column_as_they_are(tmp_path):
    assert sheet_of(tmp_path, [0.25, 45000, 0.5], "hh:mm") == ["06:00:00", "2023-03-15", "12:00:00"]


@pytest.mark.parametrize("number_format", ["General", "yyyy-mm-dd", "hh:mm", "[h]:mm:ss", "0.00%", "@"])
def test_no_number_in_any_format_panics_or_vanishes(tmp_path, capfd, number_format):
    numbers = [sign * 10.0**power for sign in (1, -1) for power in (*range(-3, 21), 308)] + [-(2**63), 2**64]
    cells = sheet_of(tmp_path, numbers, number_format)
    assert all(cells)
    assert parse_number(cells[-2]) == pytest.approx(-(2**63))
    assert not capfd.readouterr().err


def test_error_cells_are_read_as_shown(tmp_path):
    assert sheet_of(tmp_path, ["#DIV/0!", "#REF!", 5, True]) == ["#DIV/0!", "#REF!", "5", "true"]


def test_a_newer_error_does_not_spoil_the_sheet(tmp_path):
    sheet_of(tmp_path, ["#REF!", 5])
    with ZipFile(tmp_path / "book.xlsx") as old, ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"#REF!", b"#SPILL!"))
    assert read(tmp_path / "new.xlsx").text("cell").to_list() == ["#SPILL!", "5"]


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "fare")
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="column XFD and row 1,048,576"):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_workbooks_times_and_durations_are_read_as_shown(tmp_path, date_1904):
    assert sheet_of(tmp_path, [0, 8.5 / 24], "h:mm AM/PM", date_1904=date_1904) == ["00:00:00", "08:30:00"]
    assert sheet_of(tmp_path, [1, 26.5 / 24], "[h]:mm", date_1904=date_1904) == ["24:00:00", "26:30:00"]


def test_typed_times_and_durations_reach_the_parser_as_text_that_it_reads(tmp_path):
    columns = {"time": [time(8, 30), time(0), None], "duration": [timedelta(hours=26.5), timedelta(hours=-1), None]}
    pl.DataFrame(columns).write_parquet(tmp_path / "log.parquet")
    batch = read(tmp_path / "log.parquet")
    write_table([batch], tmp_path / "out.csv")
    for column in (batch.text, read(tmp_path / "out.csv").text, text_and_types(columns)[0].get_column):
        assert [parse_quantity(cell, "time") for cell in column("time")[:2]] == [8.5, 0]
        assert [parse_quantity(cell, "duration") for cell in column("duration")[:2]] == [26.5, -1]


def test_a_date_that_polars_cannot_print_is_refused_with_its_column(tmp_path):
    pl.DataFrame({"day": pl.Series([2**31 - 1], dtype=pl.Int32).cast(pl.Date)}).write_parquet(tmp_path / "log.parquet")
    with pytest.raises(InputError, match='column "day" holds'):
        read(tmp_path / "log.parquet").text("day")


def test_an_export_is_read_as_written_beside_files_with_other_settings(tmp_path):
    (tmp_path / "a.csv").write_text("Offers\nmarket;markup\nŁódź;20\n", encoding="cp1250")
    (tmp_path / "b.csv").write_text("market,quote_id,quoted_at,policy_version\r\nŁódź,q,,1\r\n", encoding="utf-8")
    source = TableSource(tmp_path, FileSettings(encoding="cp1250", separator=";", header_line=2))
    assert [batch.text("market").to_list() for batch in read_batches(source)] == [["Łódź"], ["Łódź"]]
