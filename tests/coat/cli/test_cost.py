"""A cost from end to end: init, train, evaluate, quote, monitor, export and train again."""

import json

import numpy as np
import polars as pl
import pytest

import coat
from coat.cli.terminal.policies import evaluation_in_words
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.evidence import Provenance
from coat_store.policy.matching import Matcher
from coat_store.versions.records import Promotion
from coat_trainer.config.loader import load_config
from coat_trainer.evaluation.diagnostics import cost_warnings
from coat_trainer.parsing.validation_report import BadCellsError
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.policies import flat_policy
from tests.servers import Service
from tests.trainer.demand.planted import RIGHT_MODEL, draw, true_probability
from tests.trainer.offers.logs import make_config, make_log, offers_of

COLUMNS = {"market": "market", "markup": "markup", "accepted": "accepted"}
GRID = [40, 60, 80, 100, 120]
NUMBER = {"type": "number", "cuts": [1]}


def config_with(columns=None, features=None, **prices):
    return coat.Config.model_validate(
        {
            "columns": COLUMNS | (columns or {}),
            "features": {"keen": NUMBER} | (features or {}),
            "prices": {"grid": GRID} | prices,
        }
    )


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Simulated offers, in log.csv. The bid price is 0 or 70."""
    monkeypatch.chdir(tmp_path)
    rows = pl.DataFrame(draw(8000, markups=GRID)).drop("offer_probability")
    rows = rows.with_columns(market=pl.lit("A"), bid_price=np.random.default_rng(1).choice([0, 70], 8000))
    rows.write_csv("log.csv")
    return rows


def quotes(policy, log):
    return match_rows(Matcher(policy), log)["quoted_markup"].cast(float)


def margin(log, markups, cost):
    markups = np.asarray(markups, dtype=float)
    return np.mean((markups - np.asarray(cost)) * true_probability(log["keen"].to_numpy(), markups))


def test_a_cost_by_row_gets_the_best_margin_and_honest_figures(log):
    config = config_with({"cost": "bid_price"}, {"bid_price": NUMBER})
    run = coat.train("log.csv", config, "run", workers=1, report=None)
    [policy], cost = run.policies, log["bid_price"]
    quoted = quotes(policy, log)
    best = sum(
        max(margin(cell, each, cell["bid_price"]) for each in GRID) * len(cell) / len(log)
        for cell in log.partition_by("keen", "bid_price")
    )
    assert margin(log, quoted, cost) > 0.98 * best
    found = policy.evidence.performance
    for stated, costs in (found.uplift, cost), (found.revenue_uplift, 0):
        assert stated.low < margin(log, quoted, costs) / margin(log, log["markup"], costs) - 1 < stated.high
    assert (policy.format, run.summary.markets[0].measure, run.summary.fleet.measure) == (2, "margin", "margin")
    assert run.summary.fleet.uplift.estimate == pytest.approx(found.uplift.estimate)

    [later] = coat.evaluate(run, "log.csv", workers=1, demand_model=RIGHT_MODEL).markets
    assert later.observed.margin == pytest.approx(((log["markup"] - cost) * log["accepted"]).mean())
    assert later.uplift.low < margin(log, quoted, cost) / margin(log, log["markup"], cost) - 1 < later.uplift.high


def test_prices_that_lose_money_are_beaten_in_money_and_never_in_percent(log):
    for live, old in (None, log["markup"]), (flat_policy(60, market="A"), 60):
        run = coat.train("log.csv", config_with(cost=75), "run", workers=1, report=None, refine=live and [live])
        evidence = run.policies[0].evidence
        compared, quoted = evidence.live or evidence.performance, quotes(run.policies[0], log)
        assert (compared.uplift, run.summary.fleet.uplift, evidence.recommendation) == (None, None, "promote")
        assert compared.gain.low < margin(log, quoted, 75) - margin(log, old, 75) < compared.gain.high
        assert live is None or compared.mean_markup == pytest.approx(old)
        assert run.summary.fleet.money[0].gain.estimate == pytest.approx(1000 * compared.gain.estimate)
    words = evaluation_in_words(coat.evaluate(run, "log.csv", workers=1))
    assert "Margin uplift over the logged prices: $" in words
    assert "Revenue uplift over the logged prices: -" in words


def test_a_rule_below_its_cost_sells_as_little_as_it_may_and_is_named(log):
    [policy] = coat.train("log.csv", config_with(cost=130), "run", workers=1, report=None).policies
    assert [rule.markup for rule in policy.rules] == [120]
    assert any(
        each.startswith("Rule 1 asks 120, which is below the cost for 100%") for each in policy.evidence.warnings
    )


def test_rules_that_are_partly_below_their_cost_share_one_warning():
    rule = evidenced_policy().rules[0]
    evidence = (rule.evidence.model_copy(update={"mean_cost": 40, "below_cost": below}) for below in (20, 5, 40))
    [warning] = cost_warnings([rule.model_copy(update={"evidence": each}) for each in evidence], 100, 40)
    assert warning.startswith("In rules 1, 3, the markup is below the cost for 30% of the bookings")


def test_a_blank_cost_needs_a_constant_to_stand_for_it(tmp_path):
    log, columns = make_log(bid=["$12.50", ""]), COLUMNS | {"cost": "bid"}
    assert offers_of(log, tmp_path, make_config(columns=columns, prices={"cost": 7}))["A"].cost.tolist() == [12.5, 7]
    with pytest.raises(BadCellsError, match=r"set prices\.cost"):
        offers_of(log, tmp_path, make_config(columns=columns))


@pytest.mark.parametrize(
    ("renamed", "markup", "cost"),
    [
        ({}, "markup", "bid_price"),
        ({"markup": "price", "bid_price": "Unit Cost"}, "price", "Unit Cost"),
        ({"markup": "cost"}, "cost", "bid_price"),
        ({"bid_price": "trip_cost"}, "markup", None),
    ],
)
def test_init_proposes_the_cost(log, capsys, renamed, markup, cost):
    log.head(500).rename(renamed).write_csv("log.csv")
    assert run_coat(capsys, "init", "log.csv").code == 0
    columns = load_config("coat.toml").columns
    assert (columns.markup, columns.cost) == (markup, cost)


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
def test_a_quotes_cost_is_logged_counted_and_exported_for_training(backend, admin, capsys, tmp_path):
    config = config_with({"cost": "bid_price"}, cost=30)
    admin.publish(flat_policy(100, provenance=Provenance(software="tests", config=config.model_dump(mode="json"))))
    admin.promote(Promotion(market="JFK-LAX", version=1))
    sent = [{"bid_price": 40}, {"Bid Price": "$12.50"}, {}, {"bid_price": -1}, {"bid_price": "€9"}, {"bid_price": [1]}]
    with Service(backend) as service:
        for context in sent:
            quote = service.http.post("/v1/quote", json={"market": "JFK-LAX", "context": context}).json()
            outcome = {"quote_id": quote["quote_id"], "accepted": True, "quantity": 2}
            service.http.post("/v1/outcomes", json=outcome).raise_for_status()
    [market] = json.loads(run_coat(capsys, "monitor", "--json").out)["markets"]
    assert (market["revenue"], market["margin"], market["without_cost"]) == ("1200.00", "855.00", 4)
    assert "855.00" in run_coat(capsys, "monitor").out

    file = tmp_path / "export.csv"
    assert run_coat(capsys, "log", "export", "--out", str(file)).code == 0
    exported = pl.read_csv(file, infer_schema=False)
    assert sorted(offers_of(exported, tmp_path, config)["JFK-LAX"].cost) == [12.5, 30, 30, 30, 30, 40]
    by_mean = offers_of(exported, tmp_path, config_with({"cost": "bid_price"}))["JFK-LAX"]
    assert sorted(by_mean.cost) == [12.5, 26.25, 26.25, 26.25, 26.25, 40]
