"""Every way of saving a table gives the cells of the clean one."""

import csv
import gzip
import io
import json
from datetime import date

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from coat_store.errors import InputError
from coat_trainer.config.file import FileSettings
from coat_trainer.files import text_blocks
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource

HEADER = ["market", "code", "markup", "note"]
ROWS = [["São Paulo", "007", "1,5", ""], ["Zürich", "NA", "20", 'a "b"; c'], ["JFK", "NULL", "30", ""]]


def text(rows=(HEADER, *ROWS), separator=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def workbook(**sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return out.getvalue()


def saved(folder, content, **options):
    (folder / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_batches(TableSource(folder / "log", FileSettings(**options)), 2))


def cells(batches, header=HEADER):
    return [list(row) for batch in batches for row in zip(*map(batch.text, header), strict=True)]


def lines(batches):
    return [line for batch in batches for line in batch.lines]


def notes(batches):
    return " ".join(note for batch in batches for note in batch.notes)


FORMS = {
    **{name: text().encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    **{f"separator {mark!r}": text(separator=mark) for mark in ";\t|"},
    **{f"line end {end!r}": text(end=end) for end in ["\r\n", "\r", "\r\r\n"]},
    "no last line end": text().rstrip(),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "sep line": "sep=:\n" + text(separator=":"),
    "title": "Offers\n\n" + text(separator=";"),
    "padded title": "Offers,,,\nExported,2026-01-01,,\n,,,\n" + text(),
    "title with commas": "Offers, first quarter, draft\n" + text(),
    "empty rows": text([[], HEADER, ROWS[0], [], [" ", "", "", ""], *ROWS[1:], []]),
    "total": text() + "Total,,51.5,\n\n",
    "short total": text() + "Grand total:,51.5\n",
    "spaces and case": text([[f" {name.upper()} " for name in HEADER], *ROWS]),
    "unnamed columns": text([["", *row, "", ""] for row in [HEADER, *ROWS]]),
    "separator after rows": text([HEADER, *([*row, ""] for row in ROWS)]),
    "gzip": gzip.compress(text(separator="\t").encode("utf-16"), mtime=0),
    "json": "\n".join(json.dumps({k: v for k, v in zip(HEADER, row, strict=True) if v}) for row in ROWS),
    "xlsx": workbook(log=[HEADER, *ROWS]),
    "laid-out xlsx": workbook(cover=[["Hello"]], log=[[], ["Offers"], HEADER, [], *ROWS, ["Total", None, 51.5]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_format_gives_the_clean_cells(tmp_path, form):
    assert cells(saved(tmp_path, FORMS[form])) == ROWS


@pytest.mark.parametrize(
    ("form", "expected", "said"),
    [
        ("title", [4, 5, 6], "took line 3 for the header"),
        ("total", [2, 3, 4], "left out a totals row at line 5"),
        ("cp1252", [2, 3, 4], 'read as cp1252, in which it has "São Paulo"; if that is wrong, set file.encoding'),
        ("laid-out xlsx", [5, 6, 7], "left out a totals row at row 8"),
    ],
)
def test_line_numbers_are_right_and_each_assumption_is_noted_once(tmp_path, form, expected, said):
    batches = saved(tmp_path, FORMS[form])
    assert lines(batches) == expected
    assert notes(batches).count(said) == 1


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.lists(st.text('aé€,;" \n', max_size=5), min_size=2, max_size=2), min_size=1, max_size=20),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
    block_bytes=st.integers(24, 60),
)
def test_rows_and_lines_survive_any_block_size(tmp_path_factory, rows, encoding, end, block_bytes):
    rows = [[str(number), *row] for number, row in enumerate(rows)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "BLOCK_BYTES", block_bytes)
        content = text([list("nab"), *rows], end=end).encode(encoding)
        batches = saved(tmp_path_factory.mktemp("log"), content, separator=",")
    assert cells(batches, "nab") == [[cell.strip() for cell in row] for row in rows]
    assert lines(batches) == [2 + text(rows[:number]).count("\n") for number in range(len(rows))]


def test_a_code_page_is_detected_in_a_later_block(tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 64)
    batches = saved(tmp_path, ("a,b\n" + "1,x\n" * 50 + "2,Zürich\n").encode("cp1252"))
    assert cells(batches, "b")[-1] == ["Zürich"]
    assert 'it has "Zürich"' in notes(batches)


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("cp1250", "Plzeň Ústí České Budějovice Přerov Třebíč"),
        ("cp1250", "Łódź Kraków Gdańsk Poznań Wrocław Białystok"),
        ("cp1250", "Győr Pécs Székesfehérvár Hódmezővásárhely Nyíregyháza"),
        ("cp1251", "Москва Новосибирск Екатеринбург Владивосток Калининград Краснодар"),
        ("cp1252", "Zürich Málaga Düsseldorf Genève Tromsø"),
        *(("cp1252", name) for name in ("Première", "Bodø", "Genève", "Cefalù", "£371 £12.50 £99")),
        ("cp1253", "Αθήνα Θεσσαλονίκη Ηράκλειο Ρόδος"),
        ("cp1254", "İstanbul İzmir Eskişehir Muğla Gümüşhane"),
        ("cp932", "東京 大阪 名古屋 札幌 福岡"),
    ],
)
def test_a_few_names_among_many_numbers_tell_the_code_page(tmp_path, encoding, cities):
    names = [[city] for city in cities.split()] * 20
    content = text([["fare", "city"], *([f"{n}.50", *city] for n, city in enumerate(names))]).encode(encoding)
    assert cells(saved(tmp_path, content), ["city"]) == names


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_outranks_the_setting(tmp_path, encoding):
    assert cells(saved(tmp_path, "a,b\n1,Plzeň\n".encode(encoding), encoding="cp1250"), "b") == [["Plzeň"]]


def test_settings_supply_what_cannot_be_detected(tmp_path):
    content = "x:y\na:b\n1:Plzeň\n".encode("cp1250")
    batches = saved(tmp_path, content, encoding="cp1250", separator=":", header_line=2)
    assert (cells(batches, "ab"), notes(batches)) == ([["1", "Plzeň"]], "")


def test_a_code_that_looks_like_a_total_is_kept(tmp_path):
    assert lines(saved(tmp_path, "airport,markup\nSUM,1\nJFK,2\nSUM,3\n")) == [2, 3, 4]


def test_a_sheet_is_chosen_by_name_and_tells_numbers_from_text(tmp_path):
    content = workbook(other=[HEADER, *ROWS, *ROWS], log=[["a"], [1.234], ["1.234"], [date(2026, 4, 3)], [7]])
    batches = saved(tmp_path, content, sheet="log")
    assert cells(batches, "a") == [["1.234"], ["1.234"], ["2026-04-03"], ["7"]]
    assert [typed for batch in batches for typed in batch.is_native("A")] == [True, False, True, True]
    with pytest.raises(InputError, match='did you mean "log"'):
        saved(tmp_path, content, sheet="logs")


@pytest.mark.parametrize("pattern", ["", "**/week*"])
def test_files_of_a_folder_or_glob_may_differ_in_format_order_and_case(tmp_path, pattern):
    (tmp_path / "week1.csv").write_text(text([HEADER, ROWS[0]]), encoding="utf-8")
    (tmp_path / "week2.csv").write_text(text([HEADER]))
    (tmp_path / "~$week1.xlsx").write_text("a lock")
    later = pl.DataFrame(ROWS[1:], [name.upper() for name in HEADER], orient="row")
    later.select(reversed(later.columns)).write_parquet(tmp_path / "week3.parquet")
    assert cells(read_batches(tmp_path / pattern)) == ROWS


def test_a_pattern_that_matches_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no tables"):
        list(read_batches(tmp_path / "*.csv"))
