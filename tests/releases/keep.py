"""Writes what this release stores, from simulated data, to a folder named for it.

`keep_format_2.py` runs it, once, as a release is made. The folder is never written again;
`test_releases.py` opens every one.
"""

import json
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import chdir, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import coat
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_service.quoting.spill import Spill
from tests.quotes import make_entry
from tests.releases.interface import interface
from tests.servers import ADMIN_TOKEN, Postgres, Service, find_program
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS

CONFIG = """\
[columns]
market = "market"
fare = "economy_fare"
markup = "markup"
accepted = "accepted"
date = "booked_on"

[features]
days_to_departure = { type = "number", cuts = [14, 30] }
weekend_stay = { type = "ordered", values = ["no", "yes"] }
fare_class = { type = "category" }

[demand]
context = ["loyalty_tier"]

[prices]
grid = [50, 80, 110, 140]
default = 80

[rules]
max_rules = 3

[[limits]]
metric = "price_increases"
max = 0.6

[[monotone]]
feature = "days_to_departure"
markup = "falls"
"""
MANUAL_RULES = """\
market,rule,days_to_departure,fare_class,markup
JFK-LAX,1,under 7,Y or B,149.99
JFK-LAX,2,under 7,M or blank,99.5
JFK-LAX,3,7 and over,any,60
JFK-LAX,default,,,nearest rule
"""
BOOKINGS = """\
market,days_to_departure,weekend_stay,fare_class,loyalty_tier
JFK-LAX,3,no,Y,gold
JFK-LAX,20,no,M,member
JFK-LAX,90,yes,V,member
JFK-LAX,3,no,new,
São Paulo,3,no,Y,silver
"""
CHANGES = [
    "publish manual --promote",
    "publish run",
    "promote * --reason Fallback",
    "promote JFK-LAX --force --reason Trial",
    "rollback JFK-LAX --reason Undone",
    "retire JFK-LAX",
    "promote JFK-LAX --force --reason Again",
    "shadow start JFK-LAX --version 1",
    "token revoke former",
]
QUESTIONS = [
    "versions",
    "audit",
    "live --at 2100-01-01",
    "token list",
    "diff JFK-LAX --after 1",
    "shadow results JFK-LAX",
]


def run(line, **variables):
    command = [sys.executable, "-m", "coat", *line.split()]
    return subprocess.check_output(command, env=os.environ | variables, text=True, encoding="utf-8")


def keep_files():
    for name, text in {"coat.toml": CONFIG, "rules.csv": MANUAL_RULES, "bookings.csv": BOOKINGS}.items():
        Path(name).write_text(text, encoding="utf-8")
    world = WORLDS["segments"]
    with TemporaryDirectory() as scratch:
        log = pl.concat([draw_log(world, 6000), draw_log(world, 50, markets=["São Paulo"])])
        log.write_csv(file := Path(scratch, "offers.csv"))
        coat.train(file, coat.load_config("coat.toml"), "run", workers=1)
    run("import rules.csv --config coat.toml --out manual")
    for name in ("run", "manual"):
        Path(name, "report.html").unlink()  # Megabytes, and nothing reads it.
        run(f"price {name} bookings.csv --out {name}-priced.csv")
    run("export run --out run-rules.csv")


def keep_database(folder, url):
    """Fill the database through a service, and record what it then says."""
    folder.mkdir()
    with Service({"COAT_DATABASE_URL": url}) as service:
        tokens = {
            name: service.admin("POST", "tokens", json={"name": name, "role": "publisher"}).json()["secret"]
            for name in ("current", "former")
        }
        for change in CHANGES:
            run(f"{change} --url {service.url}", COAT_TOKEN=ADMIN_TOKEN)
        quotes = []
        for number, booking in enumerate(pl.read_csv("bookings.csv").iter_rows(named=True)):
            request = {"market": booking.pop("market"), "fare": "249.00", "context": booking}
            answer = service.quote(**request).json()
            service.http.post("/v1/outcomes", json={"quote_id": answer.pop("quote_id"), "accepted": number % 2 == 0})
            quotes.append({"request": request, "answer": answer})
        names = interface(service.http.get("/openapi.json").json())
    Path("interface.txt").write_text("\n".join(names) + "\n", encoding="utf-8")
    run(f"log export --out {folder}/offers.csv", COAT_DATABASE_URL=url)
    commands = {line: json.loads(run(f"{line} --json", COAT_DATABASE_URL=url)) for line in QUESTIONS}
    answers = {"tokens": tokens, "quotes": quotes, "commands": commands}
    (folder / "answers.json").write_text(json.dumps(answers, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def dump_sqlite(file, out):
    with closing(sqlite3.connect(file)) as database:
        Path(out).write_text("\n".join(database.iterdump()) + "\n", encoding="utf-8")


def dump_postgres(url, out):
    dump = subprocess.check_output([find_program("pg_dump"), "--inserts", "--no-owner", url], encoding="utf-8")
    # Without psql's own commands and the settings of one server's version, any server and driver can load it.
    Path(out).write_text(re.sub(r"(?m)^(--.*|\\.*|SET .*)?\n", "", dump), encoding="utf-8")


def main():
    folder = Path(__file__).with_name(coat.__version__)
    folder.mkdir()
    with chdir(folder), TemporaryDirectory() as scratch, Postgres() as postgres:
        keep_files()
        keep_database(Path("sqlite"), f"sqlite:///{scratch}/coat.db")
        dump_sqlite(f"{scratch}/coat.db", "sqlite/dump.sql")
        keep_database(Path("postgres"), url := postgres.new_database())
        dump_postgres(url, "postgres/dump.sql")
        waiting = make_entry(markup="123.45")
        Spill(Path("state"), 2**20).add(pack([waiting], [OutcomeEntry(waiting.quote_id, True)]))
