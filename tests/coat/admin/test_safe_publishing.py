"""Publishing changes no price that was not judged or asked for, undoes no rollback, and lists what it changes."""

import json
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from coat_store.policy.evidence import Evidence, Provenance
from coat_store.versions.records import MarketVersion, TokenRequest
from coat_store.workflows.release.records import ReleaseRequest
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import MarketSummary, Summary
from tests.coat.command import output_of
from tests.experiments import current_period, sell
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)

RELEASES = Path(__file__).parents[2] / "releases"
CHALLENGE = "--challenge 0.25"
TIERS = (
    "market,rule,days_to_departure,markup\n*,1,under 7,150\n*,2,7 to under 14,100\n*,3,14 and over,70\n*,default,,100\n"
)


@pytest.fixture
def coat(admin, capsys):
    """Runs a command line, which must succeed, and returns what it printed."""
    return partial(output_of, capsys)


@pytest.fixture
def publish(coat):
    return lambda run, flags="": json.loads(coat(f"publish {run} --promote --json {flags}"))


@pytest.fixture
def train(tmp_path):
    """Writes a trained run of one flat table. Each has its own hash, and its own offers unless `log` names them."""
    numbers = count(1)

    def write(markup, advice="promote", *, log=None, default=None, thin=()):
        number = next(numbers)
        evidence = Evidence(rows=number, objective=1, bound=1, uplift=None, recommendation=advice)
        origin = Provenance(software="tests", data_hash=log or f"log {number}")
        policies = [flat_policy(markup, evidence=evidence, provenance=origin)]
        policies += [flat_policy(default, market="*")] if default else []
        statuses = {"JFK-LAX": "trained"} | dict.fromkeys(thin, "skipped")
        markets = [MarketSummary(market=name, status=each, rows=1, seconds=0) for name, each in statuses.items()]
        write_run(Run(tuple(policies), Summary(markets=markets)), tmp_path / f"run-{number}")
        return tmp_path / f"run-{number}"

    return write


@pytest.fixture
def imported(coat, tmp_path):
    """Imports a rule table under a config whose `prices.default` is 80."""
    numbers = count(1)

    def write(table):
        (tmp_path / "table.csv").write_text(table, "utf-8")
        out = tmp_path / f"import-{next(numbers)}"
        coat(f"import {tmp_path / 'table.csv'} --config {RELEASES / '0.2.0/coat.toml'} --out {out}")
        return out

    return write


def live(admin):
    return {each.market: each.live_version for each in admin.catalogue().markets}


def on_sale(admin):
    """The versions that some unit of JFK-LAX gets."""
    [market] = (each for each in admin.catalogue().markets if each.market == "JFK-LAX")
    arms = market.experiment.arms if market.experiment else ()
    return {market.live_version, *(arm.version for arm in arms if arm.share)}


def repriced(answer):
    return [each["market"] for each in answer["price_changes"]]


@pytest.mark.parametrize("flags", ["", CHALLENGE])
def test_a_trained_catch_all_leaves_an_imported_one_alone(publish, train, imported, admin, flags):
    publish(imported(TIERS))
    answer = publish(train(120, "keep", default=150), flags)
    assert live(admin) == {"*": 1, "JFK-LAX": None}
    assert answer["policies"][1]["promotion"] == "unjudged"
    assert answer["price_changes"] == []


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_so_does_that_of_an_earlier_release(publish, imported, admin, release):
    publish(imported(TIERS))
    publish(RELEASES / release / "run")
    assert live(admin)["*"] == 1


@pytest.mark.parametrize("run", [{"advice": "keep"}, {"thin": ["Tiny"]}], ids=["kept", "thin"])
def test_a_trained_catch_all_does_not_begin_to_price_a_market_of_its_run(coat, train, admin, run):
    folder = train(120, default=150, **run)
    assert "Will not be promoted: prices.default" in coat(f"summary {folder}")
    command = coat(f"publish {folder} --promote").partition("all the same: coat ")[2].splitlines()[0]
    assert live(admin)["*"] is None
    coat(command)
    assert live(admin)["*"] == 1


def test_a_first_catch_all_goes_live_with_every_market_and_is_not_replaced_once_retired(coat, train, publish, admin):
    run = train(120, default=150)
    assert "- \\*: from no price to this run's table." in coat(f"summary {run}")
    assert "* (upgrade), for any market with no table: from no price to version 1 ($150)." in coat(
        f"publish {run} --promote"
    )
    coat("retire *")
    publish(train(120, default=160))
    assert live(admin)["*"] is None


def test_an_imported_catch_all_is_asked_for_and_lists_the_markets_that_it_prices(coat, train, publish, imported):
    publish(imported(TIERS))
    publish(train(120, "keep"))
    flat = imported("market,markup\n*,80\n")
    assert "JFK-LAX: has no table, so it gets this run's catch-all." in coat(f"summary {flat}")
    assert repriced(publish(flat)) == ["*", "JFK-LAX"]


def test_an_import_adds_no_catch_all(publish, imported, admin):
    publish(imported("market,markup\nJFK-LAX,90\n"))
    assert live(admin) == {"JFK-LAX": 1}


def test_the_list_has_a_market_that_leaves_the_catch_all_a_challenger_and_a_winner(
    coat, train, publish, imported, store
):
    publish(imported(TIERS))
    run = train(120)
    assert "JFK-LAX: from the catch-all to this run's table." in coat(f"summary {run}")
    assert "JFK-LAX (upgrade): from the catch-all's version 1 ($70 to $150) to version 1 ($120)." in coat(
        f"publish {run} --promote"
    )
    assert repriced(publish(train(120))) == []
    assert "the challenger goes from none to version 3 ($130)." in coat(
        f"publish {train(130, 'keep')} --promote {CHALLENGE}"
    )
    sell(store, "live", 2, units=90)
    sell(store, "version 3", 6, units=30)
    run = train(130, "keep")
    assert "to version 3, which won as the challenger" in coat(f"summary {run}")
    [change] = publish(run, CHALLENGE)["price_changes"]
    assert change["before"]["version"] == 2
    assert change["after"]["version"] == 3


def test_the_route_and_a_publishers_summary_are_as_safe(coat, train, publish, imported, admin, backend, monkeypatch):
    publish(imported(TIERS))
    run = train(120, default=150)
    monkeypatch.setenv("COAT_TOKEN", admin.create_token(TokenRequest(name="ci", role="publisher")).secret)
    with Service(backend) as service:
        assert "Will not be promoted" in coat(f"summary {run} --url {service.url}")
        monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
        assert repriced(publish(run, f"--url {service.url}")) == ["JFK-LAX"]
    answer = admin.release(ReleaseRequest(challenge=0.25, versions=[MarketVersion(market="*", version=2)]))
    assert answer.markets[0].promotion == "unjudged"


@pytest.mark.parametrize("flags", ["", CHALLENGE])
@pytest.mark.parametrize(
    "undo", ["rollback JFK-LAX", "rollback --run {}", "retire JFK-LAX", "promote JFK-LAX --version 1"]
)
def test_prices_that_were_taken_back_return_only_when_asked_for(coat, train, publish, admin, undo, flags):
    publish(train(100))
    publish(run := train(120), flags)
    coat(undo.format(run))
    before = on_sale(admin)
    assert "Will not be promoted: these prices were rolled back" in coat(f"summary {run}")
    for again in run, train(120):
        assert publish(again, flags)["policies"][0]["promotion"] == "withdrawn"
        assert on_sale(admin) == before
    publish(run, "--force --reason sure")
    assert on_sale(admin) == {2}


def test_other_prices_go_live_after_a_rollback_and_an_import_stays_back(coat, train, publish, imported, admin):
    publish(train(100))
    publish(table := imported("market,markup\nJFK-LAX,90\n"))
    coat("rollback JFK-LAX")
    publish(table)
    assert on_sale(admin) == {1}
    publish(train(110))
    assert on_sale(admin) == {3}


@pytest.mark.parametrize("flags", ["", CHALLENGE])
def test_replaced_prices_return_only_on_new_offers(train, publish, admin, flags):
    publish(older := train(100, log="week 1"))
    publish(train(120))
    for again in older, train(100, log="week 1"):
        assert publish(again, flags)["policies"][0]["promotion"] == "superseded"
        assert on_sale(admin) == {2}
    publish(train(100))
    assert on_sale(admin) == {4}


@pytest.mark.parametrize(
    "undo", ["experiment stop JFK-LAX", "rollback --run {}", "experiment start JFK-LAX --share 0 --vary 0.2", None]
)
def test_a_challenger_that_was_ended_does_not_return(coat, train, publish, admin, store, undo):
    publish(train(100))
    publish(run := train(120, "keep", log="week 2"), CHALLENGE)
    if undo:
        coat(undo.format(run))
    else:
        admin.close_arms(current_period(store).id, {"version 2": "it lost"})
        publish(train(100, "keep"), CHALLENGE)
    for again in run, train(120, "keep"), train(120, log="week 2"):
        assert publish(again, CHALLENGE)["policies"][0]["challenge"] == "withdrawn"
        assert on_sale(admin) == {1}


def test_a_table_that_is_imported_again_goes_live_and_its_old_folder_does_not(coat, publish, imported, admin):
    usual, sale = "market,markup\nJFK-LAX,90\n", "market,markup\nJFK-LAX,60\n"
    publish(first := imported(usual))
    publish(imported(sale))
    assert publish(first)["policies"][0]["promotion"] == "superseded"
    for table, version in (usual, 1), (sale, 2), (usual, 1):
        last = imported(table)
        assert repriced(publish(last)) == ["JFK-LAX"]
        assert on_sale(admin) == {version}
    coat(f"rollback --run {last}")
    assert publish(imported(usual))["policies"][0]["promotion"] == "withdrawn"
    assert on_sale(admin) == {2}


def test_a_table_is_promoted_on_the_offers_of_its_stopped_trial(coat, train, publish, admin):
    publish(train(100))
    publish(train(120, "keep"), CHALLENGE)
    coat("experiment stop JFK-LAX")
    publish(train(120))
    assert on_sale(admin) == {3}


def test_a_retry_leaves_a_later_challenger_and_an_admins_share_alone(coat, train, publish, admin, store):
    publish(train(100))
    runs = [train(markup, "keep") for markup in (100, 120, 130)]
    for run in runs:
        publish(run, CHALLENGE)
    coat("experiment start JFK-LAX --share 0.05")
    before = current_period(store)
    for run in runs:
        publish(run, CHALLENGE)
    assert current_period(store) == before


def test_rolled_back_prices_do_not_return_as_a_winner(coat, train, publish, admin, store):
    publish(train(100))
    publish(train(120, "keep"), CHALLENGE)
    publish(run := train(120))
    coat("rollback JFK-LAX")
    sell(store, "live", 2, units=90)
    sell(store, "version 2", 6, units=30)
    assert publish(run, CHALLENGE)["policies"][0]["winner"] is None
    coat("promote JFK-LAX --version 2")
    assert on_sale(admin) == {2}


def test_a_winner_that_is_older_than_the_live_table_meets_the_next_challenger(train, publish, admin, store):
    publish(train(100))
    publish(train(120, "keep"), CHALLENGE)
    publish(train(110))
    sell(store, "live", 2, units=90)
    sell(store, "version 2", 6, units=30)
    publish(train(130, "keep"), CHALLENGE)
    assert on_sale(admin) == {2, 4}


def test_a_new_challenger_is_guarded_unless_its_release_says_off(coat, train, publish, store):
    publish(train(100))
    assert "over 10% less than the live table is closed" in coat(f"publish {train(110, 'keep')} --promote {CHALLENGE}")
    publish(train(120, "keep"), f"{CHALLENGE} --max-loss off")
    assert not current_period(store).settings.guarded
    assert publish(train(130, "keep"), CHALLENGE)["policies"][0]["max_loss"] == 0.1
