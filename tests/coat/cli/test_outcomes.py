import json
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import polars as pl
import pytest
from sqlalchemy import select

from coat_store.quote_log.schema import FACTS, outcome_log
from coat_store.workflows.rollup.backlog import roll_up
from coat_store.workflows.rollup.pruning import prune
from tests.coat.command import run_coat
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import ADMIN_TOKEN, Service

on_sqlite = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
CURRENCIES = {"JFK-LAX": "USD", "FRA-MAD": "EUR", "HND-CTS": "JPY", "KWI-DXB": "KWD"}


@pytest.fixture
def ids(store, admin):
    """The id of one staged quote in each currency."""
    entries = {code: make_entry(market=market) for market, code in CURRENCIES.items()}
    for market, code in CURRENCIES.items():
        admin.publish(flat_policy(140, market=market, currency=code))
    log_quotes(store, list(entries.values()))
    return {code: entry.quote_id for code, entry in entries.items()}


@pytest.fixture
def load(capsys, tmp_path):
    def run(content, *options):
        file = content
        if isinstance(content, str):
            (file := tmp_path / "sales.csv").write_text(content, encoding="utf-8")
        result = run_coat(capsys, "log", "outcomes", file, "--json", *options)
        return result._replace(out=json.loads(result.out or "null"))

    return run


def stored(store):
    """Each quote's reported fields."""
    roll_up(store.database)
    with store.database.transaction() as session:
        rows = [row._asdict() for row in session.execute(select(*outcome_log.c["quote_id", *FACTS]))]
    return {row.pop("quote_id").replace("-", ""): {k: v for k, v in row.items() if v is not None} for row in rows}


def test_every_id_is_accounted_for_and_a_second_load_changes_nothing(store, admin, ids, load):
    admin.publish(flat_policy(5, product="bag"))
    old, spilled, bag, staged = make_entry(days_old=9), make_entry(), make_entry(product="bag"), make_entry()
    log_quotes(store, [old, bag])
    prune(store.database, datetime.now(UTC) - timedelta(days=5))
    log_quotes(store, [staged])
    sold = [ids["USD"], staged.quote_id, spilled.quote_id]
    text = "quote_id,accepted,markup\n" + "".join(f"{each},yes,85\n" for each in [*sold, old.quote_id, bag.quote_id])
    counts = {"rows": 5, "matched": 2, "unknown": 1, "pruned": 1, "other_product": 1, "bad_rows": 0}
    for _ in range(2):
        result = load(text, "--product", "Upgrade")
        assert result.code == 0
        assert {name: result.out[name] for name in counts} == counts
        assert stored(store) == {each: {"accepted": 1, "markup": 85} for each in sold}
    assert load(text, "--product", "upgrad").code == 2


@on_sqlite
@pytest.mark.parametrize("writer", ["write_csv", "write_ndjson", "write_parquet", "write_excel"])
def test_each_format_gives_the_same_outcomes(store, ids, load, tmp_path, writer):
    table = {
        "Quote ID": [ids["USD"].upper(), str(UUID(ids["EUR"])), f'="{ids["JPY"]}"'],
        "Accepted": ["Ja", "FALSE", "y"],
        "markup": [0.1 + 0.2, None, 1200],
        "Quantity": [2, 0, None],
        "refunded": [None, False, True],
    }
    file = tmp_path / "sales.xlsx"  # The content decides the format.
    getattr(pl.DataFrame(table), writer)(file)
    assert load(file).code == 0
    assert stored(store) == {
        ids["USD"]: {"accepted": 1, "markup": Decimal("0.30"), "quantity": 2},
        ids["EUR"]: {"accepted": 0, "refunded": 0},
        ids["JPY"]: {"accepted": 1, "markup": 1200, "refunded": 1},
    }


@on_sqlite
def test_ids_may_be_parquet_uuids(ids, load, tmp_path):
    pl.DataFrame({"quote_id": [bytes.fromhex(ids["USD"])], "accepted": [True]}).write_parquet(tmp_path / "sales")
    assert load(tmp_path / "sales").out["matched"] == 1


@on_sqlite
def test_each_markup_is_read_in_the_currency_of_its_quote(store, ids, load):
    cells = {"USD": "$85.50", "EUR": "1.085,50 €", "JPY": "¥12,700", "KWD": "2.625"}
    result = load("quote_id;markup\n" + "".join(f"{ids[code]};{cell}\n" for code, cell in cells.items()))
    assert result.code == 0, result.err
    assert [stored(store)[ids[code]]["markup"] for code in cells] == [85.5, 1085.5, 12700, 2.625]


@on_sqlite
def test_a_currency_that_cannot_be_checked_yet_costs_only_the_markup(store, ids, load):
    late = make_entry()
    text = f"quote_id,accepted,markup\n{late.quote_id},yes,$85\n"
    assert "Markups left out: 1" in load(text).err
    assert stored(store) == {late.quote_id: {"accepted": 1}}
    log_quotes(store, [late])
    load(text)
    assert stored(store) == {late.quote_id: {"accepted": 1, "markup": 85}}


@on_sqlite
def test_each_bad_row_is_named_by_its_line_and_loses_no_other(store, ids, load):
    usd = ids["USD"]
    faults = {
        "1.9E+30,yes,,,": "spreadsheet",
        "cart-81f3,yes,,,": "not a quote's id",
        f'"{usd},yes,,,': "not valid CSV",
        f"{usd},maybe,,,": "not yes or no",
        f"{usd},yes,€85,,": "not in USD",
        f"{usd},yes,85,,EUR": "not in USD",
        f"{usd},yes,7%,,": "not an amount",
        f"{usd},yes,85.1234,,": "more decimals than USD",
        f"{usd},yes,1e15,,": "too large",
        f"{usd},yes,,1.5,": "whole number",
        f"{usd},yes,,-501,": "whole number",
        f"{usd},yes,,0,": "no quantity for a sale",
        f"{usd},,,,": "says nothing",
        f"{usd},yes": "has 2 cells",
        f'{usd},"yes,,,': "not valid CSV",
    }
    first, last = (f"{ids[code]},yes,,,{code}" for code in ("EUR", "JPY"))
    result = load("\n".join(["quote_id,accepted,markup,quantity,currency", first, *faults, last]))
    assert (result.code, result.out["bad_rows"], result.out["matched"]) == (1, len(faults), 2)
    for line, words in enumerate(faults.values(), 3):
        [message] = [each for each in result.err.splitlines() if f"line {line} " in re.sub("[,:]", " ", each)]
        assert words in message
    assert stored(store) == {ids["EUR"]: {"accepted": 1}, ids["JPY"]: {"accepted": 1}}


@on_sqlite
def test_a_broken_json_line_loses_no_other(ids, load):
    good = json.dumps({"quote_id": ids["USD"], "accepted": True})
    result = load(f"{good}\n{good[:20]}\n{good}\n")
    assert (result.code, result.out["matched"], len(result.out["problems"])) == (1, 2, 1)
    assert "line 2 is not a JSON object" in result.err


@on_sqlite
def test_an_amount_with_two_readings_is_a_bad_row_until_decimal_is_given(store, ids, load):
    text = f"quote_id|accepted|markup\n{ids['USD']}|yes|1,200\n{ids['EUR']}|yes|85\n"
    result = load(text)
    assert (result.code, result.out["matched"]) == (1, 1)
    assert "--decimal" in result.err
    assert load(text, "--decimal", ".").code == 0
    assert stored(store)[ids["USD"]]["markup"] == 1200


@on_sqlite
def test_a_tab_may_be_given_as_a_shell_passes_it(store, ids, load):
    assert load(f"quote_id\tquantity\n{ids['USD']}\t2\n", "--separator", r"\t").code == 0
    assert stored(store) == {ids["USD"]: {"quantity": 2}}


@on_sqlite
def test_no_row_is_a_sale_unless_the_file_or_the_user_says_so(store, ids, load):
    refused = load(f"quote_id,sold\n{ids['USD']},no\n")
    assert (refused.code, "--sold" in refused.err) == (2, True)
    text = f"quote_id,quantity\n{ids['USD']},2\n"
    assert "records no sale" in load(text).err
    assert load(f"quote_id,accepted\n{ids['USD']},no\n", "--sold").code == 2
    assert stored(store) == {ids["USD"]: {"quantity": 2}}
    assert load(text, "--sold").code == 0
    assert stored(store) == {ids["USD"]: {"accepted": 1, "quantity": 2}}


@on_sqlite
def test_a_dated_correction_that_loses_to_a_later_report_is_counted(store, ids, load):
    load(f"quote_id,accepted,quantity\n{ids['USD']},yes,4\n")
    result = load(f"quote_id,quantity,reported_at\n{ids['USD']},2,2020-01-01\n{ids['EUR']},2,2020-01-01\n")
    assert result.out["outranked"] == 1
    assert stored(store)[ids["USD"]]["quantity"] == 4


@on_sqlite
def test_a_night_without_sales_is_no_failure_but_an_empty_file_is(ids, load):
    assert load("quote_id,accepted\n").code == 0
    assert load("").code == 2


@on_sqlite
def test_a_file_of_several_batches_loads_through_a_service(backend, store, ids, load, monkeypatch):
    for limit in "loader.MAX_LOAD_ROWS", "loader._PARSED_ROWS", "sender._CALL_ROWS":
        monkeypatch.setattr(f"coat.outcome_files.{limit}", 2)
    monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
    monkeypatch.setenv("no_proxy", "*")
    text = "quote_id,accepted,markup\n" + "".join(f"{each},1,90 {code}\n" for code, each in ids.items())
    with Service(backend) as service:
        assert load(text, "--url", service.url).out["matched"] == 4
    assert stored(store) == {each: {"accepted": 1, "markup": 90} for each in ids.values()}


def test_a_database_is_refused_with_advice_that_can_be_followed(capsys):
    result = run_coat(capsys, "log", "outcomes", "sqlite:///sales.db")
    assert result.code == 2
    assert "Save the query's rows as CSV" in result.err
