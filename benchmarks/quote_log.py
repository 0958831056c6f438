"""The monitor, experiments' results, the console, the export and pruning on a large simulated log in Postgres.

Pruning a day is timed beside deleting its rows, and the monitor and the results beside one scan of the log. Linux only.
"""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import httpx
from sqlalchemy import delete, func, select, text

from benchmarks.service import TOKEN, make_live, median_and_range, serving
from benchmarks.simulated_log import UNITS, load_log
from coat_store.quote_log.ids import day_of, first_id_on, quoted_at
from coat_store.quote_log.schema import outcome_log, quote_log
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.workflows.rollup.pruning import prune
from tests.servers import Postgres

RUNS = 5
_MARKET_PAGES = "market", "policy", "diff", "try", "history", "shadow"
PATHS = (
    "/v1/admin/monitor",
    "/v1/admin/monitor?market=M0",
    "/console",
    "/console/audit",
    *(f"/console/{page}?market=M0" for page in _MARKET_PAGES),
)
RESULTS_PATHS = "/v1/admin/experiments/results", "/v1/admin/experiments/results?market=M0"


def timed(work: Callable[[], object]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started


def report(what: str, figure: str, target: str = "") -> None:
    print(f"| {what} | {figure} | {target} |", flush=True)


def load(url: str, database: Database, quotes: int, markets: int, units: int) -> None:
    """Fill an empty database, and report the log's size."""
    make_live(url, markets, experiments=units > 0)
    load_log(database, quotes, markets, units or UNITS)
    with database.transaction(writing=True, timeout=LONG_STATEMENT_SECONDS) as session:
        session.execute(text("ANALYZE"))
        size = session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
    report("Database", f"{size / 1e9:.2f} GB, {size / quotes:.0f} bytes a quote")


def time_pages(variables: dict[str, str]) -> None:
    """Report each page's time from a running service. The first request is among them."""
    with (
        serving(["coat", "serve"], variables | {"COAT_ADMIN_TOKEN": TOKEN}) as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=600) as browser,
    ):
        [csrf] = re.findall(r'name="csrf" value="(\w+)"', browser.get("/console/sign-in").text)
        browser.post("/console/sign-in", data={"csrf": csrf, "token": TOKEN})

        def fetch(path: str) -> None:
            browser.get(path, headers={"Authorization": f"Bearer {TOKEN}"}).raise_for_status()

        for path in *PATHS, *RESULTS_PATHS:
            seconds = median_and_range([timed(partial(fetch, path)) for _ in range(RUNS)], ".2f")
            report(f"`{path}`", f"{seconds} s", "2 s" if path in RESULTS_PATHS else "1 s")


def time_scan(database: Database) -> None:
    """Report the least that a page would cost without totals."""
    with database.transaction(timeout=LONG_STATEMENT_SECONDS) as session:
        count = select(func.count()).select_from(quote_log).group_by(quote_log.c.market)
        report("Baseline: counting the log by market", f"{timed(lambda: session.execute(count).all()):.2f} s")


def measure_export(variables: dict[str, str], out: Path) -> None:
    """Report the time and the peak memory of `coat log export` on the whole log."""
    command = [sys.executable, "-m", "coat", "log", "export", "--out", str(out)]
    started = perf_counter()
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The export failed.")
    report("Export to Parquet", f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB, {perf_counter() - started:.0f} s", "1 GB")


def time_pruning(database: Database) -> None:
    """Report the time to prune the oldest whole day, and that of a DELETE of its rows which is rolled back."""
    with database.transaction() as session:
        day = day_of(session.execute(select(quote_log.c.id).order_by(quote_log.c.id).limit(1)).scalar_one()) + 1
    prune(database, quoted_at(first_id_on(day)))
    end = first_id_on(day + 1)
    with database.transaction(writing=True, timeout=LONG_STATEMENT_SECONDS) as session, session.begin_nested() as undo:
        deletes = [delete(key.table).where(key < end) for key in (quote_log.c.id, outcome_log.c.quote_id)]
        baseline = timed(lambda: list(map(session.execute, deletes)))
        undo.rollback()
    started = perf_counter()
    pruned = prune(database, quoted_at(end))
    report(f"Pruning a day of {pruned.quotes:,} quotes", f"{perf_counter() - started:.2f} s", "1 s")
    report("Baseline: DELETE of that day, before vacuuming", f"{baseline:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quotes", type=int, default=20_000_000)
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--database-url", help="an empty Postgres database; by default, a scratch server without fsync")
    parser.add_argument("--units", type=int, default=UNITS, help="in each market's experiment; 0 for no experiments")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        url = options.database_url or stack.enter_context(Postgres()).new_database()
        database = stack.enter_context(closing(Database(url)))
        variables = {"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str(folder / "state")}
        print("| Measure | Result | Target |\n|---|---|---|")
        load(url, database, options.quotes, options.markets, options.units)
        time_pages(variables)
        time_scan(database)
        measure_export(variables, folder / "offers.parquet")
        time_pruning(database)


if __name__ == "__main__":
    main()
