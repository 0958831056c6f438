"""Simulated shoppers at two replicas are counted to the cent, whatever is corrected, repeated or crashes."""

import csv
import json
import random
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import psycopg
import pytest

from coat_store.experiments.results.records import ResultsQuery
from tests.coat.command import run_coat
from tests.experiments import start_trial
from tests.policies import make_policy
from tests.quotes import EVERY_QUOTE
from tests.recount import count_offers, count_totals, random_report
from tests.servers import Postgres, Service, eventually
from tests.state_folder import spilled

MARKETS = "JFK-LAX", "JFK-SFO"


class SeenQuote(NamedTuple):
    quote_id: str
    market: str
    booking: tuple[str, str] | None
    markup: str
    unit: int | None = None
    arm: str | None = None


class Shoppers:
    """Makes simulated traffic, and keeps its own record of the answers that it got and the reports that it sent."""

    def __init__(self):
        self._rng = random.Random(1)
        self.quotes = []
        self.reports = []

    def shop(self, replicas, times):
        """Quote, often for a booking seen before, and at times in another fare class."""
        choose = self._rng.choice
        for _ in range(times):
            market, cart = choose(MARKETS), choose([None, *(f"cart-{number}" for number in range(25))])
            context = {"days_to_departure": 5, "fare_class": choose("YYYM")}
            quote = choose(replicas).quote(market, fare=249, context=context, booking=cart).raise_for_status().json()
            self.quotes.append(SeenQuote(quote["quote_id"], market, cart and (market, cart), quote["markup"]))

    def report(self, replicas, times):
        """Report on any quote so far, and send some reports twice."""
        choose = self._rng.choice
        for _ in range(times):
            report = random_report(self._rng, choose(self.quotes).quote_id, dated=False)
            for _ in range(choose([1, 2])):
                choose(replicas).http.post("/v1/outcomes", json=report).raise_for_status()
            self.reports.append(report)


def test_the_monitor_and_the_export_agree_with_a_recount_after_crashes(tmp_path, monkeypatch, capsys):
    def logged():
        with psycopg.connect(url) as sql:
            return {quote_id.hex for (quote_id,) in sql.execute(f"SELECT id FROM {EVERY_QUOTE}")}

    shoppers = Shoppers()
    with Postgres() as postgres:
        monkeypatch.setenv("COAT_DATABASE_URL", url := postgres.new_database())
        with (
            Service({"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(tmp_path / "doomed")}) as doomed,
            Service({"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(tmp_path / "other")}) as other,
        ):
            both = [doomed, other]
            for market in MARKETS:
                doomed.make_live(make_policy(market=market))
            eventually(lambda: other.http.get("/readyz").json().get("live_policies") == len(MARKETS))
            shoppers.shop(both, 80)
            shoppers.report(both, 40)
            other.admin("GET", "monitor").raise_for_status()  # Some are counted before the crash.
            postgres.kill()
            shoppers.shop(both, 80)
            shoppers.report(both, 40)
            shoppers.shop([doomed], 1)
            eventually(lambda: shoppers.quotes[-1].quote_id in spilled(tmp_path / "doomed"))
            shoppers.shop([doomed], 5)
            doomed.kill()
            in_memory = {quote.quote_id for quote in shoppers.quotes[-5:]}
            postgres.start()
            shoppers.report([other], 40)
            doomed.start()
            shoppers.shop(both, 40)
            shoppers.report(both, 40)
            expected = {quote.quote_id for quote in shoppers.quotes}
            eventually(lambda: expected - logged() <= in_memory)
            eventually(lambda: not spilled(tmp_path))
        kept = logged()
        quotes = [quote for quote in shoppers.quotes if quote.quote_id in kept]
        monitor = json.loads(run_coat(capsys, "monitor", "--json").out)
        export = "log", "export", "--out", tmp_path / "offers.csv", "--no-outcome", "declined", "--wait-hours", 0
        assert run_coat(capsys, *export).code == 0

    assert_ledger(monitor, tmp_path / "offers.csv", quotes, shoppers.reports)


def assert_ledger(monitor, export, quotes, reports):
    totals = count_totals(quotes, reports, lambda quote: quote.market)
    names = "quotes", "offers", "answered", "sales", "refunds", "quantity", "revenue"
    assert all(counts[name] for counts in totals.values() for name in names)
    assert {
        row["market"]: Counter({name: Decimal(row[name]) for name in names}) for row in monitor["markets"]
    } == totals
    rows = {row["quote_id"]: row for row in csv.DictReader(export.read_text().splitlines())}
    offers = count_offers(quotes, reports)
    assert len(rows) == len(offers)
    for offer in offers:
        row = rows[offer.first.quote_id]
        assert int(row["quantity"]) == offer.quantity
        assert int(row["quote_refunded"]) == offer.refunded
        assert Decimal(row["markup"]) == (offer.amount if row["quote_markup_changed"] == "1" else offer.markup)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_monitor_the_experiment_and_the_export_agree_with_a_ledger_in_any_order(
    backend, admin, tmp_path, capsys, seed
):
    rng, quotes = random.Random(seed), []
    start_trial(admin, max_loss="off")
    variables = [backend | {"COAT_STATE_DIR": str(tmp_path / name)} for name in "ab"]
    with Service(variables[0]) as one, Service(variables[1]) as other:

        def post(path, requests):
            return rng.choice([one, other]).http.post(path, json={"requests": requests}).raise_for_status().json()

        for _ in range(6):
            asked = [{"unit": rng.randrange(30), "booking": rng.choice([None, rng.randrange(15)])} for _ in range(60)]
            given = post("/v1/quotes", [{"market": "JFK-LAX", **each} for each in asked])["quotes"]
            for each, quote in zip(asked, given, strict=True):
                booking = None if each["booking"] is None else (each["booking"], each["unit"])
                quotes.append(
                    SeenQuote(quote["quote_id"], "JFK-LAX", booking, quote["markup"], each["unit"], quote["arm"])
                )
        reports = [random_report(rng, rng.choice(quotes).quote_id) for _ in range(900)]
        sent = rng.sample(reports + rng.sample(reports, 400), 1300)
        for start in range(0, len(sent), 130):
            assert all("quote_id" in each for each in post("/v1/outcomes/batch", sent[start : start + 130])["outcomes"])
            rng.choice([one, other]).admin("GET", "monitor").raise_for_status()  # Counts what has come so far.
        eventually(lambda: not spilled(tmp_path))

    monitor = json.loads(run_coat(capsys, "monitor", "--json").out)
    export = "log", "export", "--out", tmp_path / "offers.csv", "--no-outcome", "declined", "--wait-hours", 0
    assert run_coat(capsys, *export).code == 0
    assert_ledger(monitor, tmp_path / "offers.csv", quotes, reports)
    [market] = admin.experiment_results(ResultsQuery()).markets
    by_arm = count_totals(quotes, reports, lambda quote: quote.arm)
    for arm in market.arms:
        assert arm.offers == by_arm[arm.arm]["offers"]
        assert arm.sales == by_arm[arm.arm]["sales"]
        assert arm.revenue == by_arm[arm.arm]["revenue"]
