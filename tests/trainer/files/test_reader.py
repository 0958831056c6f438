import polars as pl
import pytest

from coat_store.errors import InputError
from coat_trainer.files.reader import read_batches


def cells_and_lines(file, column, batch_rows=2):
    return [
        pair for batch in read_batches(file, batch_rows) for pair in zip(batch.text(column), batch.lines, strict=True)
    ]


def test_codes_stay_text_and_lines_count_through_blank_and_quoted_lines(tmp_path):
    file = tmp_path / "log[1].csv"
    file.write_bytes(b'\xef\xbb\xbfcode,note\r\n007,\r\nNA,"two\r\nlines"\r\n\r\n 1.50 ,x\r\n')
    assert cells_and_lines(file, "code") == [("007", 2), ("NA", 3), ("1.50", 6)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [("a,b\n\n\n,\n1,2\n \n\n", [("1", 5)]), ("a\n\n1\n", [("", 2), ("1", 3)])],
)
def test_an_empty_line_is_a_row_only_where_one_cell_fills_a_line(tmp_path, content, expected):
    (tmp_path / "log.csv").write_text(content)
    assert cells_and_lines(tmp_path / "log.csv", "a") == expected


def test_parquet_is_detected_by_its_content_and_its_nan_is_a_blank(tmp_path):
    pl.DataFrame({"fare": [1.5, float("nan"), None]}).write_parquet(tmp_path / "log.pq")
    assert cells_and_lines(tmp_path / "log.pq", "fare") == [("1.5", 1), ("", 2), ("", 3)]


def test_a_column_without_a_name_keeps_its_place(tmp_path):
    (tmp_path / "log.csv").write_text(",a\n0,x\n")
    assert [batch.rows.columns for batch in read_batches(tmp_path / "log.csv")] == [["", "a"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "has no rows"),
        (b"a,a\n1,2\n", 'two columns are named "a"'),
        (b"a,b\n1,2\n1,2,3\n", "line 3 has 3 cells and the header has 2"),
        (b"a,b\n1,2,3\n", "line 2 has 3 cells and the header has 2"),
        (b"a,b,c\n1,2,3\n1,3\n4,5,6\n", "line 3 has 2 cells and the header has 3"),
        (b"a,b,c\n1,2,3\n1,2", "line 3 has 2 cells and the header has 3"),
        (b'a,b"\n1,2\n3,4"\n5,6\n', "line 1: a column's name holds a stray quote"),
        (b'a,b\n1,2\n1,"2\n3,4\n', "line 3 is not valid CSV"),
        (b"a,b\n1,S\xc3\xa3o\n1,S\xe3o\n", "line 3 is not UTF-8"),
        (b"a,b\n1,2\n1,2,\n1\n", "line 3 has 3 cells and the header has 2"),
        (b"a,b\n\xeb,S\xc3\xa3o\n", "line 2 is not UTF-8.*file.encoding"),
        (b"a, A\n1,2\n", 'two columns are named "A"'),
        (b'{"a": 1}\n[1]\n', "line 2 is not a JSON object"),
        (b"\x1f\x8b\x08 cut short", "is damaged"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a table"),
        (b"PAR1 and then nothing", "damaged Parquet"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(tmp_path, content, message):
    (tmp_path / "log.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_batches(tmp_path / "log.csv"))


def test_a_column_of_lists_is_refused_only_when_asked_for(tmp_path):
    pl.DataFrame({"legs": [[1, 2]], "fare": [1]}).write_parquet(tmp_path / "log.parquet")
    (batch,) = read_batches(tmp_path / "log.parquet")
    assert batch.text("fare").to_list() == ["1"]
    with pytest.raises(InputError, match='column "legs" holds List'):
        batch.text("legs")
