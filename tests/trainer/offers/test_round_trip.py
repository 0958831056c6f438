"""Any table, saved in any mixture of the forms that people use, gives the offers of its clean file."""

import csv
import gzip
import io
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from babel.numbers import format_currency, format_decimal
from hypothesis import given, settings
from hypothesis import strategies as st

from coat_trainer.runs.provenance import data_hash
from tests.trainer.offers.logs import make_config, read_offers

CONFIG = make_config(columns={role: role for role in ("market", "fare", "markup", "accepted", "date")}, currency="EUR")
HEADER = ["market", "fare", "markup", "accepted", "date", "cabin", "days"]
# The last row leaves no doubt about the decimal mark or the order of a date.
CLUE = ("NA", 1234.5, 10.25, True, date(2026, 3, 31), "007", 1)

cents = st.integers(0, 10**8).map(lambda cents: cents / 100)
rows = st.tuples(
    st.sampled_from(["NA", "JFK-LAX"]),
    cents,
    st.integers(-(10**6), 10**6).map(lambda cents: cents / 100),
    st.booleans(),
    st.dates(date(2000, 1, 1), date(2040, 1, 1)),
    st.sampled_from(["007", "7", "NA", "a;b", 'a, "b"', ""]),
    st.integers(0, 5000),
)


@st.composite
def spelled(draw, table):
    locale = draw(st.sampled_from(["en_US", "de_DE", "fr_FR", "de_CH", "en_IN", "pt_BR", "sv_SE"]))
    style = draw(st.sampled_from(["standard", "accounting"]))
    answers = draw(st.sampled_from([("no", "yes"), ("N", "Y"), ("FALSE", "TRUE"), ("0", "1"), ("FALSCH", "WAHR")]))
    day = draw(st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y %I:%M %p", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"]))
    pad = draw(st.sampled_from(["{}", " {} "])).format
    case = draw(st.sampled_from([str, str.upper, str.title]))

    def money(amount):
        return format_currency(amount, "EUR", locale=locale, format_type=style)

    body = [
        [
            market,
            money(fare),
            money(markup),
            answers[sold],
            on.strftime(day),
            cabin,
            format_decimal(days, locale=locale),
        ]
        for market, fare, markup, sold, on, cabin, days in table
    ]
    return [[pad(cell) for cell in row] for row in [map(case, HEADER), *body]]


@st.composite
def saved(draw, cells):
    """The name and the bytes of a file."""
    stream = io.BytesIO()
    kind = draw(st.sampled_from(["csv", "csv", "csv.gz", "xlsx", "jsonl", "parquet"]))
    if not kind.startswith("csv"):
        frame = pl.DataFrame(cells[1:], schema=cells[0], orient="row")
        {"xlsx": frame.write_excel, "jsonl": frame.write_ndjson, "parquet": frame.write_parquet}[kind](stream)
        return f"log.{kind}", stream.getvalue()
    text = io.StringIO()
    title = draw(st.sampled_from([[], [["Upgrade offers"], []]]))
    separator, end = draw(st.sampled_from(",;\t")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    csv.writer(text, delimiter=separator, lineterminator=end).writerows([*title, *cells, []])
    raw = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return f"log.{kind}", gzip.compress(raw) if kind.endswith("gz") else raw


def hashes(file, batch_rows):
    return {market: data_hash(offers) for market, offers in read_offers(file, CONFIG, batch_rows).items()}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(rows, max_size=6), st.sampled_from([2, 100]), st.data())
def test_a_table_gives_the_same_offers_in_every_format(table, batch_rows, data):
    table = [*table, CLUE]
    name, raw = data.draw(saved(data.draw(spelled(table))))
    with TemporaryDirectory() as folder:
        pl.DataFrame(table, schema=HEADER, orient="row").write_parquet(clean := Path(folder, "clean.parquet"))
        Path(folder, name).write_bytes(raw)
        assert hashes(Path(folder, name), batch_rows) == hashes(clean, 100)
