"""The national table in the weekly loop: it is varied, challenged and replaced, and routes leave it and come back."""

import csv
import json
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from coat_store.policy.evidence import Evidence, LiveComparison, Provenance
from coat_store.versions.records import Promotion
from coat_store.workflows.experiments import find_losses
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import MarketSummary, Summary
from tests.coat.command import output_of
from tests.experiments import current_period, sell
from tests.policies import flat_policy
from tests.quotes import stored_quotes
from tests.servers import Service, eventually

NATIONAL = flat_policy(100, market="*")
CONFIG = """
[columns]
market = "route"
markup = "upsell"
accepted = "sold"

[features]
miles = { type = "number" }
"""


@pytest.fixture
def coat(admin, capsys):
    """Runs a command line, which must succeed. The national table is live at $100, and is being varied."""
    run = partial(output_of, capsys)
    admin.publish(NATIONAL)
    admin.promote(Promotion(market="*"))
    run("experiment start * --vary 0.2 --vary-share 0.5 --max-loss 0.3")
    return run


@pytest.fixture
def train(tmp_path):
    """Writes a run of flat tables, each judged against the first national table. DEN-SEA is left to that."""
    numbers = count(1)

    def write(markups, advice="promote"):
        number = next(numbers)
        live = LiveComparison(against=NATIONAL.content_hash(), uplift=None, changed=1)
        evidence = Evidence(rows=1, objective=1, bound=1, uplift=None, recommendation=advice, live=live)
        origin = Provenance(software="tests", data_hash=f"log {number}")
        policies = [
            flat_policy(each, market=name, evidence=evidence, provenance=origin) for name, each in markups.items()
        ]
        statuses = dict.fromkeys(markups, "trained") | {"DEN-SEA": "skipped"}
        markets = [MarketSummary(market=name, status=each, rows=1, seconds=0) for name, each in statuses.items()]
        write_run(Run(tuple(policies), Summary(markets=markets)), tmp_path / f"run-{number}")
        return tmp_path / f"run-{number}"

    return write


def publish(coat, run, flags=""):
    return {each["market"]: each for each in json.loads(coat(f"publish {run} --promote --json {flags}"))["policies"]}


def on_sale(admin):
    """By live market, the default markups of its scaled arms."""
    return {
        each.market: [arm.markups[0] for arm in each.experiment.arms if arm.markups] if each.experiment else []
        for each in admin.catalogue().markets
        if each.live_version
    }


@pytest.mark.parametrize("flags", ["", "--challenge 0.25 --taper"])
def test_a_route_leaves_with_the_new_national_table_stays_varied_and_returns_on_a_rollback(coat, train, admin, flags):
    run = train({"*": 150, "JFK-LAX": 200})
    assert "Will not be promoted" not in coat(f"summary {run}")
    assert [each["promotion"] for each in publish(coat, run, flags).values()] == ["promoted", "promoted"]
    assert on_sale(admin) == {"*": [120, 135, 165, 180], "JFK-LAX": [160, 180, 220, 240]}
    assert [each["promotion"] for each in publish(coat, run, flags).values()] == ["already_live", "already_live"]
    coat(f"rollback --run {run}")
    assert on_sale(admin) == {"*": [80, 90, 110, 120]}


def test_a_route_takes_the_settings_and_not_the_challenger(coat, train, admin, store):
    publish(coat, train({"*": 130}, "keep"), "--challenge 0.25")
    coat(f"publish {train({'JFK-LAX': 200})}")
    coat("promote JFK-LAX")
    period = current_period(store)
    assert period.settings.model_dump() == {
        "version": None,
        "share": 0,
        "vary": 0.2,
        "vary_share": 0.5,
        "max_loss": 0.3,
    }
    assert period.salt != current_period(store, "*").salt
    assert "the settings are the catch-all's" in coat("audit")
    coat("retire JFK-LAX")
    assert on_sale(admin).keys() == {"*"}
    coat("rollback JFK-LAX")
    assert on_sale(admin)["JFK-LAX"] == [160, 180, 220, 240]


def test_only_a_route_of_that_product_that_leaves_a_varied_table_takes_them(coat, train, admin):
    admin.publish(flat_policy(30, market="BOS-SFO", product="bag"))
    coat("promote BOS-SFO")
    publish(coat, train({"JFK-LAX": 200}))
    coat("experiment stop JFK-LAX")
    admin.publish(flat_policy(210))
    coat("promote JFK-LAX")
    coat("experiment stop *")
    publish(coat, train({"ORD-SEA": 200}))
    assert on_sale(admin) == {"*": [], "BOS-SFO": [], "JFK-LAX": [], "ORD-SEA": []}


def test_a_table_that_beat_a_replaced_national_table_is_superseded(coat, train):
    stale = train({"*": 140, "JFK-LAX": 200})
    publish(coat, train({"*": 150}))
    assert [each["promotion"] for each in publish(coat, stale).values()] == ["superseded", "superseded"]


def test_a_trained_national_table_challenges_and_wins(coat, train, store):
    assert "It is the challenger." in coat(f"publish {train({'*': 130}, 'keep')} --promote --challenge 0.25")
    for route in "JFK-LAX", "DEN-SEA":
        sell(store, "live", 2, market="*", asked=route)
        sell(store, "version 2", 6, market="*", asked=route)
        for arm in "-20%", "-10%", "+10%", "+20%":
            sell(store, arm, 2, units=20, market="*", asked=route)
    released = publish(coat, train({"*": 135}, "keep"), "--challenge 0.25")["*"]
    assert released["winner"]["version"] == released["live_version"] == 2


def test_a_national_table_alone_is_imported_varied_sold_and_exported(coat, backend, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("coat.toml").write_text(CONFIG, "utf-8")
    Path("rules.csv").write_text(
        "market,rule,miles,markup\n*,1,under 1000,50\n*,2,1000 and over,150\n*,default,,80", "utf-8"
    )
    coat("import rules.csv --config coat.toml --out national")
    coat("publish national --promote")
    routes = {"BOS-JFK": 187, "JFK-LAX": 2475}
    requests = [
        {"market": route, "context": {"miles": miles}, "unit": day, "booking": f"cart {day}"}
        for route, miles in routes.items()
        for day in range(60)
    ]
    with Service(backend) as service:
        quotes = service.http.post("/v1/quotes", json={"requests": requests}).json()["quotes"]
        eventually(lambda: len(stored_quotes(store)) == len(quotes))
    Path("sales.csv").write_text("\n".join(["quote_id", *(each["quote_id"] for each in quotes[::4])]), "utf-8")
    coat("log outcomes sales.csv --sold")
    coat("log export --out offers.csv --no-outcome declined --wait-hours 0")
    rows = {row["quote_id"]: row for row in csv.DictReader(Path("offers.csv").read_text("utf-8-sig").splitlines())}
    for number, quote in enumerate(quotes):
        row = rows[quote["quote_id"]]
        assert int(row["miles"]) == routes[row["route"]] == routes[quote["market"]]
        assert row["upsell"] == quote["markup"]
        assert row["sold"] == str(int(number % 4 == 0))
        assert float(row["quote_propensity"]) == (0.5 if quote["arm"] == "live" else 0.125)
    [results] = json.loads(coat("experiment results * --json"))["markets"]
    assert sum(arm["units"] for arm in results["arms"]) == len(quotes)
    assert [each["rows"] for each in json.loads(coat("check offers.csv --json"))["markets"]] == [60, 60]

    Path("own.csv").write_text("market,rule,markup\nJFK-LAX,1,170\nJFK-LAX,default,170", "utf-8")
    coat("import own.csv --config coat.toml --out own")
    coat("publish own --promote")
    coat("export --live --out live.csv")
    coat("import live.csv --config coat.toml --out again")
    assert "No market gets another table." in coat("publish again --promote")


def test_the_loss_guard_watches_the_national_table(coat, store):
    sell(store, "live", 6, units=160, market="*", asked="JFK-LAX")
    for arm, sales in {"-20%": 6, "-10%": 6, "+10%": 6, "+20%": 1}.items():
        sell(store, arm, sales, market="*", asked="DEN-SEA")
    [loss] = find_losses(store.database)
    assert loss.evidence.keys() == {"+20%"}
