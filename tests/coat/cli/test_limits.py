"""Input that would exhaust time or memory is refused, with the place, the limit and the cure."""

import gzip
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
from xlsxwriter import Workbook

from coat_trainer.config.loader import parse_config
from coat_trainer.files import text_blocks, unpacking
from coat_trainer.files.reader import read_batches
from coat_trainer.offers.reading import log_parser
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import Summary
from tests.coat.command import run_coat
from tests.policies import flat_policy
from tests.trainer.offers.logs import CONFIG, make_log

LOG = make_log().write_csv().encode()
JSON_LOG = make_log().write_ndjson().encode()
PANEL = "--unit market --time days --outcome fare --treated A"


@pytest.fixture
def coat(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("coat.toml").write_text(CONFIG)
    write_run(Run((flat_policy(50, market="A"),), Summary(markets=()), "market"), tmp_path / "run")
    return lambda line: run_coat(capsys, *line.split())


def assert_refused(result, message):
    assert result.code == 2
    assert message in result.err


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a limit on address space.")
def test_gigabytes_of_blank_lines_are_refused_within_four_gigabytes(coat):
    Path("log.gz").write_bytes(gzip.compress(LOG) + gzip.compress(b"\n" * 2**23) * 1000)
    command = ["bash", "-c", 'ulimit -v 4000000; exec "$0" -m coat check log.gz', sys.executable]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert result.stderr.startswith("Error: log.gz, up to line ")
    assert "limit of 2,000,000. Remove the empty lines" in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "init log --out new.toml",
        "check log",
        "train log --config coat.toml --out new --workers 1",
        "evaluate run log --config coat.toml",
        "price run log --out priced.csv",
        "import log --config coat.toml --out new",
        f"pilot log {PANEL} --start 3",
        f"plan log {PANEL}",
        "log outcomes log",
    ],
)
def test_every_command_refuses_too_many_columns(coat, line):
    Path("log").write_text(",".join(f"c{number}" for number in range(2001)) + "\n" + "1," * 2000 + "1\n")
    assert_refused(coat(line), "log, line 1: there are 2,001 columns, and the limit is 2,000. Keep only")


def test_parquet_has_the_same_limits(coat, monkeypatch):
    pl.DataFrame({f"c{number}": [1] for number in range(2001)}).write_parquet("wide")
    assert_refused(coat("check wide"), "wide: there are 2,001 columns")
    monkeypatch.setattr(unpacking, "MAX_EMPTY_ROWS", 100)
    pl.concat([make_log(), make_log().clear(104)]).write_parquet("empty")
    assert_refused(coat("check empty"), "empty, up to row 107: blank rows exceed")


@pytest.mark.parametrize(
    ("start", "line"),
    [
        *((LOG, line) for line in ("\n", "\r\n", "\r", " \t\n", ",,,,,\n", '"",""\n', "\N{NO-BREAK SPACE}\n")),
        (b"market\n", "\n"),
        (JSON_LOG, "\n"),
        (JSON_LOG, "{}\n"),
    ],
)
def test_empty_lines_are_limited_however_they_are_written(coat, monkeypatch, start, line):
    monkeypatch.setattr(unpacking, "MAX_EMPTY_ROWS", 100)
    Path("log").write_bytes(start + line.encode() * 110)
    assert_refused(coat("check log"), "blank lines exceed filled ones by more than the limit of 100.")


def test_a_few_long_empty_lines_are_limited_by_their_size(coat, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_EMPTY_BYTES", 2**20)
    Path("log").write_bytes(LOG + (b" " * 2**16 + b"\n") * 17)
    assert_refused(coat("check log"), "limit of 1 MiB")


@pytest.mark.parametrize("row", ["1,2\r\r\n", "東京,はい\n"])
def test_a_log_of_any_length_may_be_double_spaced_or_have_no_latin_letters(tmp_path, monkeypatch, row):
    monkeypatch.setattr(unpacking, "MAX_EMPTY_ROWS", 10)
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 1000)
    (tmp_path / "log").write_bytes(f"a,b\n{row * 1000}".encode())
    assert sum(map(len, read_batches(tmp_path / "log"))) == 1000


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('<row r="900000"><c r="Z900000"><v>1</v></c></row>', "as far as column Z and row 900,000"),
        ('<row r="2"><c r="KIVH2"><v>1</v></c></row>', "200,000 columns, and the limit is 16,384"),
        ("<row/>" * 1_100_000, "more rows than the limit of 1,048,576"),
    ],
    ids=["a stray cell", "columns", "rows"],
)
def test_a_sheet_is_measured_before_it_is_loaded(coat, rows, message):
    with Workbook(empty := io.BytesIO()) as book:
        book.add_worksheet()
    with zipfile.ZipFile(empty) as parts, zipfile.ZipFile("log.xlsx", "w") as out:
        for name in parts.namelist():
            out.writestr(name, parts.read(name).replace(b"<sheetData/>", f"<sheetData>{rows}</sheetData>".encode()))
    assert_refused(coat("check log.xlsx"), message)


def test_a_category_of_identifiers_is_refused_as_the_log_is_read(coat):
    make_log(cabin=[f"id{number}" for number in range(100_001)]).write_csv("log")
    assert_refused(coat("check log"), 'column "cabin" has more different values than the limit of 100,000. Group')


@pytest.mark.parametrize("column", ["accepted", "currency", "note"])
def test_other_columns_of_labels_are_counted_over_all_files(coat, monkeypatch, column):
    monkeypatch.setattr(log_parser, "MAX_LABELS", 3)
    Path("coat.toml").write_text(CONFIG + '[demand]\ncontext = ["note"]')
    for number, market in enumerate("ABCD"):
        make_log(**{"note": ["x"], "market": [market], column: [f"id{number}"]}).write_csv(f"log{number}.csv")
    assert_refused(coat("check log*.csv"), f'log3.csv, up to line 2: column "{column}" has more different values')


@pytest.mark.parametrize("spelling", ["{}.5", "{},5 €"])
def test_context_may_hold_any_count_of_numbers(coat, monkeypatch, spelling):
    monkeypatch.setattr(log_parser, "MAX_LABELS", 3)
    Path("coat.toml").write_text(CONFIG + '[demand]\ncontext = ["spend"]')
    make_log(spend=list(map(spelling.format, range(9)))).write_csv("log")
    assert coat("check log").code == 0


@pytest.mark.parametrize("line", ["import log --config coat.toml --out new", f"plan log {PANEL}"])
def test_rule_tables_and_panels_have_a_limit_on_markets(coat, line):
    make_log(market=[f"M{number}" for number in range(10_002)]).write_csv("log")
    assert_refused(coat(line), "the limit of 10,000")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 100_000 + "]" * 100_000, "line 2: brackets are nested deeper than the limit of 16"),
        ("a = " + "{a=" * 50_000 + "1" + "}" * 50_000, "line 2: brackets are nested"),
        ("a = " + '["]", # ]\n' * 1000, "line 18: brackets are nested"),
        ("a." * 1000 + "a = 1", "line 2: a dotted key is nested deeper than the limit of 16"),
        ("[" + '"=" . ' * 1000 + "a]", "line 2: a dotted key is nested"),
        ("a = " + "1" * 100_000, "holds a number that is too long"),
        ("#" * 2**21, "is over the limit of 2 MiB"),
        (CONFIG + "".join(f"[markets.m{number}]\n" for number in range(10_001)), "the limit of 10,000"),
    ],
    ids=["arrays", "tables", "hidden ends", "key", "header", "number", "size", "markets"],
)
def test_a_config_is_limited(coat, text, message):
    Path("coat.toml").write_text(f"# A config\n{text}")
    assert_refused(coat("check log"), message)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_signs_in_text_and_comments_and_lists_of_decimals_are_no_nesting(quote):
    signs = "[{." * 20 + "." * 20
    text = f"{CONFIG}# {signs}\n[file]\nquery = {quote}{signs}{quote}\n[prices]\ngrid = {[n + 0.5 for n in range(40)]}"
    assert parse_config(text, "coat.toml").file.query == signs


def test_a_log_of_little_but_bad_rows_is_not_read_to_its_end(coat, monkeypatch):
    monkeypatch.setattr("coat_trainer.offers.partitions.market_split.MAX_EMPTY_ROWS", 100)
    header = LOG.partition(b"\n")[0]
    Path("log.csv").write_bytes(header + b"\n" + (b"NA," * header.count(b",") + b"NA\n") * 200)
    assert_refused(coat("train log.csv --config coat.toml --out new --skip-bad-rows"), "the rest was not read")
