"""One worker under wrk, beside an empty ASGI app, a constant FastAPI route and FastAPI with GoRules. Linux only.

All four run on uvicorn, but COAT alone with its own protocol class, as `coat serve` does. That answers a quote which
arrives whole, as wrk's do, without an ASGI task. A quote that arrives in pieces takes the ASGI path and costs more.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
from pydantic import SecretStr

from benchmarks.service_peers import simulated_policy, simulated_request
from policy_store.records import Promotion
from policy_store.settings import StoreSettings
from policy_store.store import Admin, Store

CONNECTIONS = 16
SOAK_SAMPLES = 10
PEERS = {"Empty ASGI app": "empty_app", "FastAPI, constant": "constant_app", "FastAPI, GoRules": "gorules_app"}

_WRK_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    table.insert(requests, wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body))
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(run, latency)
  local e = run.errors
  print(run.requests, run.duration, latency:percentile(50), latency:percentile(99),
        e.connect + e.read + e.write + e.status + e.timeout)
end
"""


class Server(NamedTuple):
    url: str
    pid: int

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def quote(self, request: object) -> httpx.Response:
        return httpx.post(f"{self.url}/v1/quote", json=request, trust_env=False).raise_for_status()


class Load(NamedTuple):
    rate: float
    p50_ms: float
    p99_ms: float
    cpu_microseconds: float


def make_live(database_url: str, markets: int) -> None:
    with closing(Store(StoreSettings(database_url=SecretStr(database_url), redis_url=None))) as store:
        admin = Admin(store, "benchmark")
        if admin.audit().entries:
            raise SystemExit("--database-url: this database is in use. Give an empty one.")
        published = [admin.publish(simulated_policy(market)) for market in range(markets)]
        admin.promote([Promotion(product=each.product, market=each.market, version=each.version) for each in published])


@contextmanager
def serving(command: list[str], variables: dict[str, str]) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("COAT_")}
    with subprocess.Popen([sys.executable, "-m", *command, "--port", str(port)], env=inherited | variables) as process:
        try:
            server = Server(f"http://127.0.0.1:{port}", process.pid)
            _await_answer(server, process)
            yield server
        finally:
            process.terminate()


def _await_answer(server: Server, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            server.quote(simulated_request(0))
            return
        time.sleep(0.2)
    raise SystemExit(f"This did not start: {process.args!r}")


def load(server: Server, folder: Path, seconds: int) -> Load:
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", "load.lua", f"{server.url}/v1/quote", "bodies"]
    before = server.cpu_seconds()
    output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    requests, microseconds, p50, p99, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise SystemExit(f"{errors:.0f} requests failed:\n{output}")
    return Load(requests / microseconds * 1e6, p50 / 1e3, p99 / 1e3, (server.cpu_seconds() - before) / requests * 1e6)


def check_agreement(coat: Server, gorules: Server) -> None:
    for number in range(50):
        request = simulated_request(number) | {"market": "M0"}
        if float(coat.quote(request).json()["markup"]) != float(gorules.quote(request).json()["markup"]):
            raise SystemExit(f"COAT and GoRules disagree on {request}.")


def compare(servers: dict[str, Server], folder: Path, seconds: int, rounds: int) -> None:
    """The servers take turns, so that a slow spell of the machine falls on all of them."""
    turns = [[load(server, folder, seconds) for server in servers.values()] for _ in range(rounds)]
    medians = [Load(*map(median, zip(*loads, strict=True))) for loads in zip(*turns, strict=True)]
    print("| Server | Requests a second | p50, ms | p99, ms | CPU a request, µs | Memory, MB |\n" + "|---" * 6 + "|")
    for (name, server), (rate, p50, p99, cpu) in zip(servers.items(), medians, strict=True):
        print(f"| {name} | {rate:,.0f} | {p50:.2f} | {p99:.2f} | {cpu:.0f} | {server.megabytes():.0f} |")
    coat, empty, constant, _ = medians
    print(f"\nRate: {coat.rate / constant.rate:.2f} times the constant route's (target 2),", end=" ")
    print(f"{coat.rate / empty.rate:.0%} of the empty app's (target 55%).")
    print(f"p99: {coat.p99_ms / constant.p99_ms:.2f} times the constant route's (target under 1).")


def soak(server: Server, folder: Path, seconds: int) -> None:
    step = max(1, seconds // SOAK_SAMPLES)
    print("\n| Seconds | Requests a second | p99, ms | Memory, MB |\n" + "|---" * 4 + "|")
    for elapsed in range(step, seconds + 1, step):
        measured = load(server, folder, step)
        print(f"| {elapsed} | {measured.rate:,.0f} | {measured.p99_ms:.2f} | {server.megabytes():.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=10, help="of each turn")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--soak-seconds", type=int, default=0)
    parser.add_argument("--database-url", help="an empty database; by default, a scratch SQLite file")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        (folder / "load.lua").write_text(_WRK_SCRIPT)
        (folder / "bodies").write_text("\n".join(json.dumps(simulated_request(n)) for n in range(options.markets)))
        database_url = options.database_url or f"sqlite:///{folder / 'coat.db'}"
        make_live(database_url, options.markets)
        variables = {"COAT_DATABASE_URL": database_url, "COAT_STATE_DIR": str(folder / "state")}
        coat = stack.enter_context(serving(["coat", "serve"], variables))
        plain = ["--factory", "--no-access-log", "--no-proxy-headers", "--no-server-header", "--log-level=warning"]
        servers = {"COAT": coat} | {
            name: stack.enter_context(serving(["uvicorn", f"benchmarks.service_peers:{app}", *plain], {}))
            for name, app in PEERS.items()
        }
        check_agreement(coat, servers["FastAPI, GoRules"])
        compare(servers, folder, options.seconds, options.rounds)
        if options.soak_seconds:
            soak(coat, folder, options.soak_seconds)
        metrics = httpx.get(f"{coat.url}/metrics", trust_env=False).text.splitlines()
        print("", *(line for line in metrics if line.startswith(("coat_log_", "coat_quotes_"))), sep="\n")


if __name__ == "__main__":
    main()
