"""Simulated shoppers at two replicas are counted to the cent, though one is killed and Postgres crashes."""

import csv
import json
import random
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import psycopg

from coat_store.quote_log.batches import OutcomeEntry
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.quotes import EVERY_QUOTE
from tests.recount import count_offers, count_totals
from tests.servers import Postgres, Service, eventually
from tests.state_folder import spilled

MARKETS = "JFK-LAX", "JFK-SFO"


class SeenQuote(NamedTuple):
    quote_id: str
    market: str
    booking: tuple[str, str] | None
    markup: str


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
            sale = {"accepted": True, "quantity": choose([1, 2, 3]), "markup": choose([None, None, "85.07"])}
            fields = choose([sale, sale, {"accepted": False}, {"shown": False}, {"shown": False}, {"refunded": True}])
            report = OutcomeEntry(choose(self.quotes).quote_id, **fields)
            for _ in range(choose([1, 2])):
                choose(replicas).http.post("/v1/outcomes", json=report._asdict()).raise_for_status()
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

    totals = count_totals(quotes, shoppers.reports, lambda quote: quote.market)
    names = "quotes", "offers", "answered", "sales", "refunds", "quantity", "revenue"
    assert all(totals[market][name] for market in MARKETS for name in names)
    assert {
        row["market"]: Counter({name: Decimal(row[name]) for name in names}) for row in monitor["markets"]
    } == totals
    rows = csv.DictReader((tmp_path / "offers.csv").read_text().splitlines())
    assert sorted((row["quote_id"], Decimal(row["markup"]), int(row["quantity"])) for row in rows) == sorted(
        (offer.first.quote_id, offer.markup, offer.quantity) for offer in count_offers(quotes, shoppers.reports)
    )
