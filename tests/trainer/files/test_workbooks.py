"""A workbook gives what its screen shows, or a refusal that names the cell."""

import re
from zipfile import ZipFile

import fastexcel
import pytest

from coat_store.errors import InputError
from coat_trainer.files.reader import read_batches
from coat_trainer.files.writer import write_table
from coat_trainer.parsing.notation import Notation
from tests.workbooks import Shown, edit_sheet, hide_column, hide_row, write_workbook

HEADER = ["market", "channel", "markup"]
ROWS = [["JFK", "web", 60], ["JFK", "app", 40], ["BOS", "app", 50]]
TEXT = [("JFK", "web", "60"), ("JFK", "app", "40"), ("BOS", "app", "50")]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "book.xlsx"


def read(file):
    (batch,) = read_batches(file)
    return batch


@pytest.mark.parametrize(
    ("value", "code", "text", "number"),
    [
        (0.25, "0%", "25%", 0.25),
        (-0.0725, "0.0%;[Red]-0.0%", "-7.25%", -0.0725),
        (25, '0"%"', "25%", 0.25),
        (25, r"0\ \%", "25%", 0.25),
        (1234.5, '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)', "$1234.5", 1234.5),
        (-12, "#,##0.00\\ [$€-407]", "-€12", -12),
        (1.234, "[$€-2] 0.000", "€1.2340", 1.234),
        (12, "[$CHF-807] 0", "CHF 12", 12),
        (12, '"Fr." 0', "Fr.12", 12),
        (12, '0 "kr."', "kr 12", 12),
        (12, "[$R-1C09] 0", "ZAR 12", 12),
        (1234.5, r"##\,##\,##0.00", "1234.5", 1234.5),
        (12, "0\\ \\z\\ł", "zł 12", 12),
        (12, '"R$" 0', "R$12", 12),
        (12, '0"円"', "円 12", 12),
        (12, 'General" EUR"', "EUR 12", 12),
        (150_000, '[>=10000000]"₹"##\\,##\\,##\\,##0;"₹"##,##0', "₹150000", 150_000),
        (25_000, '0,"k€"', "€25000", 25_000),
        (2_500_000, '0.0,,"M"', "2500000", 2_500_000),
        (7, "000", "007", 7),
        (59.6, "[$-409]#,##0", "59.6", 59.6),
        (3, '0" days"', "3", 3),
        (3, '0" m"', "3", 3),
        (1, '"Yes";;"No"', "1", 1),
        (1500, "0.00E+00", "1500", 1500),
    ],
)
def test_a_number_keeps_the_meaning_that_its_format_gives_it(file, value, code, text, number):
    batch = read(write_workbook(file, [["id", "cell"], [1, Shown(value, code)], [2, "1,5"]]))
    assert batch.text("cell")[0] == text
    assert Notation().numbers(batch, "cell").to_list() == [number, 1.5]


@pytest.mark.parametrize("code", ["#,##0,", "0.0,,", '0"k"', '0,"M"', "0\\.00", '0"."00', '0"000"', ";;;", "dddd"])
def test_a_format_that_shows_another_value_is_refused_only_if_its_column_is_needed(file, code):
    batch = read(write_workbook(file, [HEADER, *ROWS, ["BOS", "web", Shown(25_000, code)]]))
    assert batch.rows.columns == ["market", "channel"]
    assert 'left out column "markup", as cell C5 holds 25000' in batch.notes[0]
    with pytest.raises(InputError, match='column "markup": cell C5 holds 25000, which its format'):
        batch.text("Markup")


def without_positions(xml):
    return re.sub(r' r="\w+"', "", xml)


def with_prefixes(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


def with_types_first(xml):
    return re.sub(r'<c (r="\w+") (s="\d+")>', r"<c t='n' \2 \1>", xml).replace('hidden="1"', 'hidden="true"')


@pytest.mark.parametrize("program", [without_positions, with_prefixes, with_types_first])
def test_other_programs_xml_is_seen_alike(file, program):
    rows = [[*HEADER, "sum"], ["JFK", "web", Shown(0.5, "0%"), 1], ["BOS", "stale", 40, "=1+1"]]
    batch = read(edit_sheet(write_workbook(file, rows, merged=["B2:B3"]), program))
    assert batch.rows.rows() == [("JFK", "web", "50%"), ("BOS", "web", "40")]
    assert "cell D3 is a formula" in batch.withheld["sum"]
    with pytest.raises(InputError, match="row 3 is hidden"):
        read(edit_sheet(write_workbook(file, rows, hide_row(3)), program))


@pytest.mark.parametrize("saved", ["<v>0</v>", "<v></v>", "<v/>", ""])
def test_a_formula_with_no_saved_value_is_refused(file, saved):
    write_workbook(file, [HEADER, *ROWS, [None, None, "=C2*2"]])
    batch = read(edit_sheet(file, lambda xml: xml.replace("</f><v>0</v>", f"</f>{saved}")))
    with pytest.raises(InputError, match="cell C5 is a formula with no saved value"):
        batch.text("markup")


def test_a_formula_that_gave_empty_text_has_a_value(file):
    write_workbook(file, [HEADER, *ROWS], lambda sheet: sheet.write_formula("B2", "=A1", None, "x"))
    assert read(edit_sheet(file, lambda xml: xml.replace("<v>x</v>", "<v></v>"))).text("channel")[0] == ""
    assert "cell B2" in read(edit_sheet(file, lambda xml: xml.replace("<v></v>", ""))).withheld["channel"]


def test_a_formula_with_a_saved_value_is_that_value(file):
    write_workbook(file, [HEADER, *ROWS], lambda sheet: sheet.write_formula("C3", "=C2-20", None, 40))
    assert read(file).rows.rows() == TEXT


def test_a_formula_that_a_spreadsheet_found_to_be_zero_is_zero(file):
    def calculated(sheet):
        sheet.write_formula("C3", "=C2-60", None, 0)

    write_workbook(file, [HEADER, *ROWS], calculated)
    with ZipFile(file) as old, ZipFile(file.with_stem("saved"), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert read(file.with_stem("saved")).text("markup").to_list() == ["60", "0", "50"]


def test_what_lies_outside_the_table_is_not_refused(file):
    rows = [["=TODAY()"], [], HEADER, *ROWS, [], ["Total", None, "=SUM(C4:C6)"]]
    batch = read(write_workbook(file, rows, lambda sheet: (hide_row(1)(sheet), hide_row(7)(sheet)), ["A8:B8"]))
    assert batch.rows.rows() == TEXT


@pytest.mark.parametrize("hide", [hide_row(3), lambda sheet: sheet.set_row(2, 0)])
def test_a_hidden_row_is_refused(file, hide):
    with pytest.raises(InputError, match="row 3 is hidden or filtered out"):
        read(write_workbook(file, [HEADER, *ROWS], hide))


def test_a_hidden_column_is_refused_only_if_it_is_needed(file):
    batch = read(write_workbook(file, [HEADER, *ROWS], hide_column("B")))
    assert batch.text("markup").to_list() == ["60", "40", "50"]
    with pytest.raises(InputError, match='column "channel": column B is hidden'):
        batch.require({"channel": "the rules"})


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([HEADER, ROWS[0], [None, "app", 40], ["BOS", "stale", 50]], ["A2:A3", "B3:B4"]),
        ([["Offers"], [], HEADER, *ROWS], ["A1:C2"]),
        ([["market", "Offer"], [None, "channel", "markup"], *ROWS], ["A1:A2", "B1:C1"]),
        ([["Route", "Offer"], HEADER, *ROWS], ["B1:C1"]),
        ([HEADER, [], *ROWS], ["A1:A2", "B1:B2", "C1:C2"]),
        ([HEADER, ROWS[0], [], *ROWS[1:]], ["A2:A3", "B2:B3", "C2:C3"]),
        ([HEADER, *ROWS], ["C1:D1", "C2:D2"]),
    ],
    ids=["values", "title", "two-row header", "headings", "tall header", "tall row", "wide column"],
)
def test_merged_cells_give_the_plain_table(file, rows, merged):
    batch = read(write_workbook(file, rows, merged=merged))
    assert batch.rows.columns == HEADER
    assert batch.rows.rows() == TEXT


def test_a_merged_number_is_a_number_in_each_row(file):
    rows = [HEADER, ["JFK", "web", 1.234], ["JFK", "app"], ["BOS", "app", "2,5"]]
    batch = read(write_workbook(file, rows, merged=["C2:C3"]))
    assert Notation().numbers(batch, "markup").to_list() == [1.234, 1.234, 2.5]


def test_one_header_over_two_columns_is_refused(file):
    batch = read(write_workbook(file, [["market", None, "markup"], *ROWS], merged=["A1:B1"]))
    with pytest.raises(InputError, match="cells A1:B1 are one header over several columns"):
        batch.text("market")


def test_a_header_merged_with_data_is_refused(file):
    with pytest.raises(InputError, match="cells A1:A3: the header is merged with a row below it"):
        read(write_workbook(file, [HEADER, *ROWS], merged=["A1:A3"]))


@pytest.mark.parametrize("parts", [["mimetype", "content.xml"], ["[Content_Types].xml", "xl/workbook.bin"]])
def test_a_workbook_whose_look_cannot_be_read_is_refused(file, parts):
    with ZipFile(file, "w") as archive:
        for name in parts:
            archive.writestr(name, "")
    with pytest.raises(InputError, match="only xlsx is read"):
        read(file)


def test_formatted_numbers_are_written_as_numbers(file, tmp_path):
    batch = read(write_workbook(file, [["load", "fare"], [Shown(0.85, "0%"), Shown(-12.5, "[$€]0.00")]]))
    for name in ("out.csv", "out.xlsx"):
        write_table([batch], tmp_path / name)
    assert (tmp_path / "out.csv").read_text() == "load,fare\n0.85,-12.5\n"
    assert fastexcel.read_excel(tmp_path / "out.xlsx").load_sheet(0).to_polars().rows() == [(0.85, -12.5)]
    assert read(tmp_path / "out.xlsx").rows.rows() == [("85%", "-€12.5")]
