"""Throughput and latency of one worker under wrk, beside three baseline servers. Linux only.

The baselines are an empty ASGI app, a constant FastAPI route, and FastAPI with GoRules. All four run on uvicorn, but
COAT alone with its own protocol class, as `coat serve` does, which answers a quote without an ASGI task. "COAT under
stock uvicorn" is the same application without that class, and shows what the class gains.

COAT is measured on plain quotes; on quotes with a `booking`, which is hashed and grouped into offers; and on quotes
with a `unit`, with an experiment in every market that has a version arm and four scaled ones.
"""

import argparse
import json
import os
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
from pydantic import SecretStr

from benchmarks.service_peers import simulated_policy, simulated_request
from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.experiments.requests import ExperimentStart
from coat_store.store import Store, StoreSettings
from coat_store.versions.records import Promotion, Promotions

CONNECTIONS = 16
SOAK_SAMPLES = 10
QUOTES_A_BOOKING = 3
IDLE_CPU_SHARE = 0.1
"""The share of a core under which COAT has finished writing and rolling up its log."""
TARGETS = {"COAT": 0.7, "COAT, with booking": 0.6, "COAT, in experiments": 0.55}
"""Shares of the empty app's rate."""
STOCK = "COAT under stock uvicorn"
PEERS = {"Empty ASGI app": "empty_app", "FastAPI, constant": "constant_app", "FastAPI, GoRules": "gorules_app"}

TOKEN = secrets.token_urlsafe(32)
_HEADERS = {"Authorization": f"Bearer {TOKEN}"}
"""Every server is sent the token, and COAT alone checks it."""
_ID_PLACEHOLDER = "#" * 20
"""The script replaces this with as many digits, so that bookings and units never return in a later turn."""
_WRK_SCRIPT = """
local heads, tails, sent, run = {}, {}, 0, os.time()
function init(arguments)
  quotes_a_booking = tonumber(arguments[2])
  local headers = {["Content-Type"] = "application/json", Authorization = arguments[3]}
  for body in io.lines(arguments[1]) do
    local request = wrk.format("POST", nil, headers, body)
    local head, tail = request:match("^(.*)" .. string.rep("#", 20) .. "(.*)$")
    table.insert(heads, head or request)
    tails[#heads] = tail
  end
end
function request()
  local at, booking = sent % #heads + 1, math.floor(sent / #heads / quotes_a_booking)
  sent = sent + 1
  return tails[at] and string.format("%s%010d%010d%s", heads[at], run, booking, tails[at]) or heads[at]
end
function done(run, latency)
  local e = run.errors
  print(run.requests, run.duration, latency:percentile(50), latency:percentile(99),
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


class ServerProcess(NamedTuple):
    """A running server, with its CPU time and resident memory as /proc gives them."""

    url: str
    pid: int
    bodies: str = "plain"
    """The file of requests that it is sent."""

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def await_idle(self) -> None:
        """Wait for its background work to end, which would otherwise slow the server that is measured next."""
        used = -1.0
        while (now := self.cpu_seconds()) - used > IDLE_CPU_SHARE:
            used = now
            time.sleep(1)

    def quote(self, request: object) -> httpx.Response:
        return httpx.post(f"{self.url}/v1/quote", json=request, headers=_HEADERS, trust_env=False).raise_for_status()


class Measurement(NamedTuple):
    """One run of wrk: requests a second, latency, CPU time a request, and resident memory at its end."""

    rate: float
    p50_ms: float
    p99_ms: float
    cpu_microseconds: float
    megabytes: float


def make_live(database_url: str, markets: int, *, experiments: bool) -> None:
    """Publish and promote a simulated policy for each market, in a database that must be empty."""
    with closing(Store(StoreSettings(database_url=SecretStr(database_url), redis_url=None))) as store:
        admin = Admin(store, "benchmark", scale_lazily)
        if admin.audit().entries:
            raise SystemExit("A database that was given is in use. Give an empty one.")
        published = [admin.publish(simulated_policy(market)) for market in range(markets)]
        admin.promote_batch(
            Promotions(
                promotions=[
                    Promotion(product=each.product, market=each.market, version=each.version) for each in published
                ]
            )
        )
        if experiments:
            for market in range(markets):
                admin.publish(simulated_policy(markets + market).model_copy(update={"market": f"M{market}"}))
            started = admin.start_experiment(ExperimentStart(all_markets=True, share=0.2, vary=0.2, vary_share=0.4))
            if started.skipped:
                raise SystemExit(f"An experiment did not start: {started.skipped[0].reason}")


@contextmanager
def serving(command: list[str], variables: dict[str, str]) -> Iterator[ServerProcess]:
    """Run `python -m COMMAND` on a free loopback port for the length of the block."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("COAT_")}
    with subprocess.Popen([sys.executable, "-m", *command, "--port", str(port)], env=inherited | variables) as process:
        try:
            server = ServerProcess(f"http://127.0.0.1:{port}", process.pid)
            _await_answer(server, process)
            yield server
        finally:
            process.terminate()


def _await_answer(server: ServerProcess, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            server.quote(simulated_request(0))
            return
        time.sleep(0.2)
    raise SystemExit(f"This did not start: {process.args!r}")


def measure(server: ServerProcess, folder: Path, seconds: int) -> Measurement:
    """Load the server with wrk for that long. Any failed request ends the benchmark."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", "load.lua"]
    command += [f"{server.url}/v1/quote", server.bodies, str(QUOTES_A_BOOKING), _HEADERS["Authorization"]]
    before = server.cpu_seconds()
    output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    requests, microseconds, p50, p99, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise SystemExit(f"{errors:.0f} requests failed:\n{output}")
    cpu_microseconds = (server.cpu_seconds() - before) / requests * 1e6
    return Measurement(requests / microseconds * 1e6, p50 / 1e3, p99 / 1e3, cpu_microseconds, server.megabytes())


def check_agreement(coat: ServerProcess, gorules: ServerProcess) -> None:
    """Exit unless COAT and GoRules give the same markups, so that the two are timed on the same work."""
    for number in range(50):
        request = simulated_request(number) | {"market": "M0"}
        if float(coat.quote(request).json()["markup"]) != float(gorules.quote(request).json()["markup"]):
            raise SystemExit(f"COAT and GoRules disagree on {request}.")


def median_and_range(values: Sequence[float], spec: str) -> str:
    """Text such as "70 (66 to 81)", with each number in the format `spec`."""
    return f"{median(values):{spec}} ({min(values):{spec}} to {max(values):{spec}})"


def compare(servers: dict[str, ServerProcess], folder: Path, seconds: int, runs: int) -> None:
    """Measure each server `runs` times, and print the median and range of every figure.

    The servers are interleaved, so that a slow spell of the machine falls on all of them. For the same reason, ratios
    are taken within each run.
    """

    def turn(server: ServerProcess) -> Measurement:
        measured = measure(server, folder, seconds)
        server.await_idle()
        return measured

    by_run = [[turn(server) for server in servers.values()] for _ in range(runs)]
    print(f"Median (lowest to highest) of {runs} runs of {seconds} s.\n")
    print("| Server | Requests a second | p50, ms | p99, ms | CPU a request, µs | Memory, MB |\n" + "|---" * 6 + "|")
    for name, measurements in zip(servers, zip(*by_run, strict=True), strict=True):
        cells = map(median_and_range, zip(*measurements, strict=True), (",.0f", ".2f", ".2f", ".0f", ".0f"))
        print(f"| {name} | {' | '.join(cells)} |")
    turns = [dict(zip(servers, run, strict=True)) for run in by_run]

    def ratio(name: str, baseline: str, figure: str, spec: str) -> str:
        return median_and_range([getattr(run[name], figure) / getattr(run[baseline], figure) for run in turns], spec)

    print()
    for name, target in TARGETS.items():
        print(f"{name}: {ratio(name, 'Empty ASGI app', 'rate', '.0%')} of the empty app's rate (target {target:.0%}).")
    print(f"Rate: {ratio('COAT', STOCK, 'rate', '.2f')} times that under stock uvicorn (target 1.25).")
    print(f"Rate: {ratio('COAT', 'FastAPI, constant', 'rate', '.2f')} times the constant route's (target 2).")
    print(f"p99: {ratio('COAT', 'FastAPI, constant', 'p99_ms', '.2f')} times the constant route's (target under 1).")


def soak(server: ServerProcess, folder: Path, seconds: int) -> None:
    """Load one server for a long time, and print its rate, p99 and memory at intervals."""
    step = max(1, seconds // SOAK_SAMPLES)
    print("\n| Seconds | Requests a second | p99, ms | Memory, MB |\n" + "|---" * 4 + "|")
    for elapsed in range(step, seconds + 1, step):
        measured = measure(server, folder, step)
        print(f"| {elapsed} | {measured.rate:,.0f} | {measured.p99_ms:.2f} | {measured.megabytes:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=10, help="of each turn")
    parser.add_argument("--runs", type=int, default=5, help="turns that each server takes")
    parser.add_argument("--soak-seconds", type=int, default=0)
    parser.add_argument("--database-url", help="an empty database; by default, a scratch SQLite file")
    parser.add_argument("--experiments-database-url", help="another, for the server with experiments")
    parser.add_argument("--stock-database-url", help="a third, for the server under stock uvicorn")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs: give 1 or more.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        (folder / "load.lua").write_text(_WRK_SCRIPT)
        for name, fields in {"plain": {}, **{key: {key: _ID_PLACEHOLDER} for key in ("booking", "unit")}}.items():
            bodies = (json.dumps(simulated_request(market) | fields) for market in range(options.markets))
            (folder / name).write_text("\n".join(bodies))

        def coat_server(
            name: str, command: list[str], database_url: str | None, *, experiments: bool = False
        ) -> ServerProcess:
            database_url = database_url or f"sqlite:///{folder / name}.db"
            make_live(database_url, options.markets, experiments=experiments)
            variables = {
                "COAT_DATABASE_URL": database_url,
                "COAT_STATE_DIR": str(folder / name),
                "COAT_ADMIN_TOKEN": TOKEN,
            }
            return stack.enter_context(serving(command, variables))

        plain = ["--factory", "--no-access-log", "--no-proxy-headers", "--no-server-header", "--log-level=warning"]
        coat = coat_server("coat", ["coat", "serve"], options.database_url)
        stock = coat_server("stock", ["uvicorn", "coat_service.app:create_app", *plain], options.stock_database_url)
        in_experiments = coat_server(
            "experiments", ["coat", "serve"], options.experiments_database_url, experiments=True
        )
        if not in_experiments.quote(simulated_request(0) | {"unit": 1}).json()["arm"]:
            raise SystemExit("The experiments are not being served.")
        ours = coat, coat._replace(bodies="booking"), in_experiments._replace(bodies="unit"), stock
        servers = dict(zip([*TARGETS, STOCK], ours, strict=True)) | {
            name: stack.enter_context(serving(["uvicorn", f"benchmarks.service_peers:{app}", *plain], {}))
            for name, app in PEERS.items()
        }
        check_agreement(coat, servers["FastAPI, GoRules"])
        compare(servers, folder, options.seconds, options.runs)
        if options.soak_seconds:
            soak(coat, folder, options.soak_seconds)
        for server in coat, in_experiments:
            metrics = httpx.get(f"{server.url}/metrics", headers=_HEADERS, trust_env=False).text.splitlines()
            print("", *(line for line in metrics if line.startswith(("coat_log_", "coat_quotes_"))), sep="\n")


if __name__ == "__main__":
    main()
