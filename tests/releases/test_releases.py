"""What each release offered is still offered, and what it stored still opens, whole. `keep.py` wrote the folders."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl
import psycopg
import pytest

import coat
from tests.coat.command import run_coat
from tests.releases.interface import interface
from tests.servers import Service

ROOT = Path(__file__).parents[2]
RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.txt"))
BREAKS = set(Path(__file__).with_name("breaks.txt").read_text("utf-8").splitlines())
"""The names that were removed on purpose. The changelog gives each one's upgrade step."""


def read(file):
    return json.loads(Path(file).read_text("utf-8"))


def narrowed(now, then):
    """`now` without the keys that a later release has added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: narrowed(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(narrowed, now, then))
    return now


def assert_same_table(file, kept):
    then = pl.read_csv(kept, infer_schema=False)
    assert then.height
    assert pl.read_csv(file, infer_schema=False).select(then.columns).rows() == then.rows()


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def do(request, tmp_path, monkeypatch, capsys):
    """Runs a command, which must succeed, in a copy of a release's folder."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))

    def do(line):
        result = run_coat(capsys, *line.split())
        assert result.code == 0, result.err
        return result.out

    return do


@pytest.fixture(params=["sqlite", "postgres"])
def restored(do, request, monkeypatch):
    """The folder of a release's database, which is loaded and named in the environment."""
    dump = Path(request.param, "dump.sql").read_text("utf-8")
    if request.param == "sqlite":
        url = f"sqlite:///{Path('coat.db').resolve()}"
        with closing(sqlite3.connect("coat.db")) as database:
            database.executescript(dump)
    else:
        url = request.getfixturevalue("postgres").new_database()
        with psycopg.connect(url) as database:
            database.execute(dump)
    monkeypatch.setenv("COAT_DATABASE_URL", url)
    return Path(request.param), url


def test_this_release_is_kept():
    assert coat.__version__ in [folder.name for folder in RELEASES]


def test_every_name_command_flag_key_and_route_remains(do):
    offered = Path("interface.txt").read_text("utf-8").splitlines()
    assert set(offered) - set(interface(read(ROOT / "docs/openapi.json"))) == set(offered) & BREAKS


@pytest.mark.parametrize("name", ["run", "manual"])
def test_a_run_opens_whole_and_prices_as_it_did(do, name):
    run = coat.read_run(name)
    kept = [read(f"{name}/summary.json"), *map(read, sorted(Path(name, "policies").iterdir()))]
    assert narrowed([each.model_dump(mode="json") for each in (run.summary, *run.policies)], kept) == kept
    do(f"price {name} bookings.csv --out priced.csv")
    assert_same_table("priced.csv", f"{name}-priced.csv")
    do(f"report {name}")
    assert "JFK-LAX" in Path(name, "report.html").read_text("utf-8")


def test_a_policy_opens_alone_with_the_config_that_it_records(do):
    policy = coat.Policy.model_validate_json(Path("run/policies/001-jfk-lax.json").read_bytes())
    [market] = coat.evaluate([policy], "sqlite/offers.csv", workers=1).markets
    assert market.quoted.as_logged == 1


@pytest.mark.parametrize(("table", "priced"), [("rules.csv", "manual-priced.csv"), ("run-rules.csv", "run-priced.csv")])
def test_a_rule_table_and_a_config_give_the_prices_that_they_did(do, table, priced):
    do(f"import {table} --config coat.toml --out again")
    do("price again bookings.csv --out priced.csv")
    assert_same_table("priced.csv", priced)


def test_a_database_holds_its_history_and_can_be_changed(do, restored):
    folder, url = restored
    if url.startswith("postgres"):
        do("migrate")
    kept = read(folder / "answers.json")["commands"]
    assert narrowed({line: json.loads(do(f"{line} --json")) for line in kept}, kept) == kept
    policy = read("run/policies/001-jfk-lax.json")
    assert narrowed(json.loads(do("show JFK-LAX --json"))["policy"], policy) == policy
    do("log export --out offers.csv")
    assert_same_table("offers.csv", folder / "offers.csv")
    # A policy's hash must outlive its release, or an old run would be stored twice and never found to be live.
    assert [each["new"] for each in json.loads(do("publish run --json"))["policies"]] == [False, False]
    assert json.loads(do("rollback JFK-LAX --or-retire --json"))["previous_version"] == 2


def test_a_service_takes_over_the_prices_the_tokens_and_the_unwritten_quotes(do, restored):
    folder, url = restored
    kept = read(folder / "answers.json")
    with Service({"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(Path("state").resolve())}) as service:
        for quote in kept["quotes"]:
            assert narrowed(service.quote(**quote["request"]).json(), quote["answer"]) == quote["answer"]
        for name, status in {"current": 200, "former": 401}.items():
            headers = {"Authorization": f"Bearer {kept['tokens'][name]}"}
            assert service.http.get("/v1/admin/policies", headers=headers).status_code == status
    do("log export --out offers.csv")
    assert pl.read_csv("offers.csv").filter(markup=123.45)["accepted"].to_list() == [1]
