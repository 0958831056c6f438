"""Writes what this release stores, from simulated data, to `VERSION/`: `python -m tests.releases.keep_format_2`.

`keep.py` writes what 0.1.0 could store. This adds the subfolder `format-2`, with what came after it: derived features,
costs, daily totals and an experiment. Run it once, as a release is made; `test_format_2.py` opens every one.
"""

import json
from contextlib import chdir, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import coat
from coat_service.quoting.spill import Spill
from coat_store.experiments.results.report import record_looks
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.store import Store, StoreSettings
from coat_store.workflows.rollup.backlog import roll_up
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS
from tests.experiments import current_period
from tests.quotes import log_quotes, make_entry
from tests.releases import keep
from tests.releases.keep import dump_postgres, dump_sqlite, run
from tests.servers import Postgres, Service

CONFIG = """\
[columns]
market = "market"
fare = "economy_fare"
markup = "markup"
accepted = "accepted"
date = "booked_on"
cost = "bid_price"
quantity = "seats"

[features]
days_to_departure = { type = "number", days_from = "booked_on", days_to = "departs_on", cuts = [14, 30] }
depart_day = { type = "ordered", weekday_of = "departs_on" }
fare_class = { type = "category" }

[prices]
floor = 39
ceiling = 169
endings = [9]

[rules]
max_rules = 3

[report]
fairness = ["channel"]
"""
LIVE_RULES = """\
market,rule,days_to_departure,markup
JFK-LAX,1,under 14,69
JFK-LAX,2,14 and over,49
JFK-LAX,default,,59
"""
CHANGES = [
    "publish live --promote",
    "publish run",
    "experiment start JFK-LAX --version 2 --share 0.3 --vary 0.2 --vary-share 0.4 --max-loss 0.9",
]
OUTCOMES = [
    {"accepted": True},
    {"accepted": False},
    {"accepted": True, "quantity": 2},
    {"accepted": True, "refunded": True},
    {"accepted": True, "markup": "55.50"},
    {"shown": False},
]
UNITS = 36
CONTEXT = ("booked_on", "departs_on", "fare_class", "bid_price")


def keep_files():
    """Write a live table, a run that refines it, that run's rule table, and the prices that the run gives."""
    Path("coat.toml").write_text(CONFIG, encoding="utf-8")
    Path("live-rules.csv").write_text(LIVE_RULES, encoding="utf-8")
    log = draw_log(WORLDS["segments"], 6000).with_columns(
        departs_on=pl.col("booked_on") + pl.duration(days="days_to_departure"),
        bid_price=10 + pl.int_range(pl.len()) % 20,
        seats=1 + pl.int_range(pl.len()) % 3 // 2,
    )
    log = log.drop("days_to_departure", "depart_day")
    log.head(UNITS).select("market", *CONTEXT).write_csv("bookings.csv")
    run("import live-rules.csv --config coat.toml --out live")
    with TemporaryDirectory() as scratch:
        log.write_csv(file := Path(scratch, "offers.csv"))
        coat.train(file, coat.load_config("coat.toml"), "run", workers=1, refine=coat.read_run("live"))
    for name in ("run", "live"):
        Path(name, "report.html").unlink()  # Megabytes, and nothing reads it.
    run("price run bookings.csv --out run-priced.csv")
    run("export run --out run-rules.csv")


def quote_units(service):
    """Quote a booking for each unit and report its outcome. Returns the requests with their answers."""
    quotes = []
    for number, booking in enumerate(pl.read_csv("bookings.csv").select(CONTEXT).iter_rows(named=True)):
        if number == 0:
            del booking["bid_price"]  # So that its cost is assumed.
        request = {"fare": "249.00", "context": booking, "booking": f"cart-{number}", "unit": f"XX{number}"}
        if number % 12 == 0:
            service.quote(**request)  # The booking's two quotes are one offer.
        answer = service.quote(**request).raise_for_status().json()
        outcome = {"quote_id": answer.pop("quote_id"), **OUTCOMES[number % len(OUTCOMES)]}
        service.http.post("/v1/outcomes", json=outcome).raise_for_status()
        quotes.append({"request": request, "answer": answer})
    return quotes


def live_entry(days_old=0, **changes):
    """A quote from the first rule of the live table."""
    context = {"booked_on": "2026-03-01", "departs_on": "2026-03-06", "fare_class": "Y", "bid_price": 20}
    return make_entry(days_old, **{"markup": "69.00", "context": context, "cost": 20.0} | changes)


def keep_database(folder, url):
    """Fill the database, mostly through a service, and record what it then says. Leave two quotes in a spill."""
    folder.mkdir()
    for change in CHANGES:
        run(change, COAT_DATABASE_URL=url)
    with Service({"COAT_DATABASE_URL": url}) as service:
        quotes = quote_units(service)
    with closing(Store(StoreSettings(database_url=url))) as store:
        log_quotes(store, [live_entry(days_old, booking=days_old) for days_old in (2, 3)], accepted=True)
        roll_up(store.database)
        record_looks(store.database)
        place = {"period": current_period(store).id, "arm": "live", "propensity": 0.3}
    sold, refunded = (live_entry(markup="123.45", booking=each, unit=each, **place) for each in (11, 12))
    outcomes = [OutcomeEntry(sold.quote_id, True, quantity=2), OutcomeEntry(refunded.quote_id, True, refunded=True)]
    Spill(folder / "state", 2**20).add(pack([sold, refunded], outcomes))

    today = datetime.now(UTC).date()
    period = f"--since {today - timedelta(days=7)} --until {today + timedelta(days=1)}"
    questions = {
        "monitor": f"monitor JFK-LAX {period}",
        "results": "experiment results JFK-LAX",
        "export": f"log export --out {folder}/offers.csv {period}",
        "live": "live --at 2100-01-01",
        "audit": "audit",
    }
    said = {name: json.loads(run(f"{line} --json", COAT_DATABASE_URL=url)) for name, line in questions.items()}
    answers = {"questions": questions, "said": said, "quotes": quotes}
    (folder / "answers.json").write_text(json.dumps(answers, indent=0) + "\n", encoding="utf-8")


def main():
    keep.main()
    folder = Path(keep.__file__).with_name(coat.__version__) / "format-2"
    folder.mkdir()
    with chdir(folder), TemporaryDirectory() as scratch, Postgres() as postgres:
        keep_files()
        keep_database(Path("sqlite"), f"sqlite:///{scratch}/coat.db")
        dump_sqlite(f"{scratch}/coat.db", "sqlite/dump.sql")
        keep_database(Path("postgres"), url := postgres.new_database())
        dump_postgres(url, "postgres/dump.sql")


if __name__ == "__main__":
    main()
