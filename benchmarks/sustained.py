"""The rate at which one worker quotes, logs and counts for minutes on end, with outcomes and experiments. Linux only.

Every market has an experiment of six arms. Each booking is quoted twice, and its second quote gets an outcome, in
batches. The empty ASGI app takes a turn before and after, to show whether the machine itself has slowed. Then the
rollup alone counts a backlog into the grown log, beside the plain insert that staged it.
"""

import argparse
import json
import random
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from sqlalchemy import func, select

from benchmarks.service import TOKEN, ServerProcess, make_live, serving
from benchmarks.service_peers import RULES, simulated_request
from benchmarks.simulated_log import UNITS
from coat_store.experiments.schema import period_arms
from coat_store.quote_log.batches import LogBatch, QuoteEntry, pack
from coat_store.quote_log.ids import new_quote_id
from coat_store.quote_log.outcomes import Outcome
from coat_store.quote_log.staging import write_batch
from coat_store.quote_log.totals import market_totals
from coat_store.sql.database import Database
from coat_store.workflows.rollup.backlog import roll_up
from tests.servers import Postgres

SAMPLES = 10
SOLD = 0.12
_PEER_SECONDS = 5
_WRK_SCRIPT = """
local bodies, outcomes, sent, answers, run = {}, {}, 0, 0, os.time()
function init(arguments)
  wrk.headers["Content-Type"], wrk.headers["Authorization"] = "application/json", "Bearer " .. arguments[1]
  units, sold = tonumber(arguments[2]), tonumber(arguments[3])
  for body in io.lines("bodies") do table.insert(bodies, body:sub(1, -2)) end
end
function request()
  if #outcomes >= 100 then
    local body = '{"requests":[' .. table.concat(outcomes, ",") .. "]}"
    outcomes = {}
    return wrk.format("POST", "/v1/outcomes/batch", nil, body)
  end
  local market, booking = sent % #bodies + 1, math.floor(sent / #bodies / 2)
  sent = sent + 1
  local unit = (run + booking) % units
  local ids = string.format(',"booking":"%d-%d-%d","unit":"%d-%d"}', run, market, booking, market, unit)
  return wrk.format("POST", "/v1/quote", nil, bodies[market] .. ids)
end
function response(status, _, body)
  local id = status == 200 and body:match('"quote_id":"(%x+)"')
  if not id then return end
  answers = answers + 1
  if math.floor(answers / #bodies) % 2 == 1 then
    table.insert(outcomes, string.format('{"quote_id":"%s","accepted":%s}', id, tostring(math.random() < sold)))
  end
end
function done(run, latency)
  local e = run.errors
  print(run.requests / run.duration * 1e6, latency:percentile(99) / 1e3,
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


def load(server: ServerProcess, folder: Path, seconds: int) -> tuple[float, float]:
    """Requests a second, and the p99 in milliseconds. Any failed request ends the benchmark."""
    command = ["wrk", "-t1", "-c32", f"-d{seconds}s", "-s", "load.lua", server.url, TOKEN, str(UNITS), str(SOLD)]
    output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    rate, p99, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise SystemExit(f"{errors:.0f} requests failed:\n{output}")
    return rate, p99


def metric(server: ServerProcess, name: str) -> float:
    text = httpx.get(f"{server.url}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}, trust_env=False).text
    return sum(float(line.split()[-1]) for line in text.splitlines() if line.startswith(name))


def counted(database: Database) -> int:
    with database.transaction() as session:
        return int(session.scalar(select(func.sum(market_totals.c.quotes))) or 0)


def soak(server: ServerProcess, database: Database, folder: Path, seconds: int) -> None:
    print(
        "| Seconds | Quoted a second | Counted a second | Not yet counted | p99, ms | Memory, MB |\n" + "|---" * 6 + "|"
    )
    start = last = time.monotonic(), metric(server, "coat_quotes_total"), counted(database)
    for _ in range(SAMPLES):
        _, p99 = load(server, folder, max(1, seconds // SAMPLES))
        now = time.monotonic(), metric(server, "coat_quotes_total"), counted(database)
        quoted, rolled_up = ((now[n] - last[n]) / (now[0] - last[0]) for n in (1, 2))
        cells = f"{quoted:,.0f} | {rolled_up:,.0f} | {now[1] - now[2]:,.0f} | {p99:.1f} | {server.megabytes():.0f}"
        print(f"| {now[0] - start[0]:.0f} | {cells} |", flush=True)
        last = now
    quoted, rolled_up = ((last[n] - start[n]) / (last[0] - start[0]) for n in (1, 2))
    dropped = metric(server, "coat_log_dropped_total")
    print(f"\nIn all: {quoted:,.0f} quoted and {rolled_up:,.0f} counted a second. Dropped: {dropped:,.0f}.")


def backlog(database: Database, quotes: int) -> Iterator[LogBatch]:
    """Batches of simulated quotes and outcomes like the soak's, but for any rule and any of a market's units."""
    rng, arms, placed = random.Random(1), defaultdict(list), {}
    with database.transaction() as session:
        for arm in session.execute(select(period_arms)):
            arms[arm.market].append(arm)
    markets, context = list(arms), simulated_request(0)["context"]
    for _ in range(quotes // 1000):
        first = []
        for _ in range(500):
            market, rule = rng.choice(markets), rng.randrange(RULES) + 1
            drawn = rng.getrandbits(63), *rng.choices(arms[market], [each.share for each in arms[market]])
            unit, arm = placed.setdefault((market, rng.randrange(UNITS)), drawn)
            quote = QuoteEntry(
                quote_id=new_quote_id(),
                product="upgrade",
                market=market,
                version=1,
                rule=rule,
                reason="matched",
                fare="249.00",
                markup=f"{40 + rule % 16 * 10}.00",
                context=context,
                booking=rng.getrandbits(63),
                shopper=rng.getrandbits(63),
                unit=unit,
                period=arm.period,
                arm=arm.arm,
            )
            first.append(quote)
        second = [replace(quote, quote_id=new_quote_id()) for quote in first]
        outcomes = [Outcome(quote_id=quote.quote_id, accepted=rng.random() < SOLD).entry() for quote in second]
        yield pack(first + second, outcomes)


def catch_up(database: Database, quotes: int) -> None:
    roll_up(database)
    staging, before = 0.0, counted(database)
    for batch in backlog(database, quotes):
        started = time.perf_counter()
        write_batch(database, batch)
        staging += time.perf_counter() - started
    started = time.perf_counter()
    roll_up(database)
    seconds, added = time.perf_counter() - started, counted(database) - before
    print(f"The rollup alone, after {before:,} quotes: {added / seconds:,.0f} a second (target 25,000).")
    print(f"Baseline, inserting them into the staging tables: {added / staging:,.0f} a second.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help='"sqlite" or "postgres" for a scratch one, or the URL of an empty one')
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--backlog", type=int, default=500_000, help="quotes that the rollup then counts alone")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        url = {"sqlite": f"sqlite:///{folder}/coat.db"}.get(options.database, options.database)
        url = stack.enter_context(Postgres()).new_database() if url == "postgres" else url
        make_live(url, options.markets, experiments=True)
        database = stack.enter_context(closing(Database(url)))
        (folder / "load.lua").write_text(_WRK_SCRIPT)
        (folder / "bodies").write_text("\n".join(json.dumps(simulated_request(n)) for n in range(options.markets)))
        empty = ["uvicorn", "benchmarks.service_peers:empty_app", "--factory", "--no-access-log", "--log-level=warning"]
        peer = stack.enter_context(serving(empty, {}))
        before, _ = load(peer, folder, _PEER_SECONDS)
        variables = {"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(folder / "state"), "COAT_ADMIN_TOKEN": TOKEN}
        with serving(["coat", "serve"], variables) as server:
            soak(server, database, folder, options.seconds)
        after, _ = load(peer, folder, _PEER_SECONDS)
        print(f"The empty app: {before:,.0f} requests a second before, and {after:,.0f} after.")
        catch_up(database, options.backlog)


if __name__ == "__main__":
    main()
