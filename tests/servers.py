"""Throwaway Postgres, Redis and `coat serve` processes on loopback, which a test may kill and start again."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import httpx
import psycopg
import pytest
import redis

from tests.forked import ForkedCoat

ADMIN_TOKEN = "a-token-for-tests"
PLAIN_HTTP = {"trust_env": False, "verify": False}
"""Options for httpx on loopback: no proxy, and no loading of certificates, which takes longer than most requests."""


def eventually(condition, seconds=20):
    """Wait until the condition holds. The limit only stops a hang; it is no claim about speed."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        assert waited < seconds, f"still not true after {seconds} s"
        time.sleep(0.02 + waited / 20)  # Asking often through a long wait would take a core from other tests.


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def find_program(name):
    # Debian keeps Postgres's server programs off the PATH.
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    found = found or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    return found or pytest.skip(f"{name} is not installed")


def _send(processes, number):
    for process in processes:
        with suppress(ProcessLookupError):
            os.kill(process, number)


class Server:
    """A process with its own port and folder. Subclasses give `command` and `answers`."""

    stop_signal = signal.SIGTERM

    def __init__(self, **process_options):
        self.port = free_port()
        self._options = process_options

    def __enter__(self):
        # Not pytest's folder: a server that runs as another user could not enter it.
        self.folder = Path(tempfile.mkdtemp(prefix="coat-test-"))
        self.process = None
        try:
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def prepare(self):
        """Fill the folder before the first start."""

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = self.launch(log)
        eventually(self._started, seconds=60)

    def launch(self, log):
        return subprocess.Popen(self.command(), cwd=self.folder, stdout=log, stderr=log, **self._options)

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()
                raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def frozen(self):
        """Keeps its connections open and answers nothing, as a paused machine would."""
        processes = self.process_ids()
        try:
            _send(processes, signal.SIGSTOP)
            yield
        finally:
            _send(processes, signal.SIGCONT)

    def process_ids(self):
        return [self.process.pid]

    def log(self):
        return (self.folder / "log").read_text()

    def _started(self):
        assert self.process.poll() is None, self.log()
        with suppress(httpx.TransportError, psycopg.OperationalError, redis.ConnectionError):
            return self.answers()
        return False


class Postgres(Server):
    stop_signal = signal.SIGQUIT

    def __init__(self):
        self._initdb = Path(find_program("initdb")).resolve()
        super().__init__(**({"user": "nobody"} if os.geteuid() == 0 else {}))  # Postgres refuses to run as root.

    def prepare(self):
        if user := self._options.get("user"):
            shutil.chown(self.folder, user)
        command = [self._initdb, "-D", "data", "-U", "coat", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL, **self._options)

    def command(self):
        return [
            self._initdb.with_name("postgres"),
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            "",
            "-F",
        ]

    def answers(self):
        psycopg.connect(self._url("postgres")).close()
        return True

    def kill(self):
        """SIGQUIT is a crash to Postgres too, and unlike SIGKILL it leaves no backend or shared memory behind."""
        self.stop()

    def process_ids(self):
        with psycopg.connect(self._url("postgres")) as connection:
            backends = connection.execute("SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()").fetchall()
        return [self.process.pid, *(pid for (pid,) in backends)]

    def new_database(self, encoding="UTF8"):
        name = f"test_{uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://coat@127.0.0.1:{self.port}/{database}"


class PgBouncer(Server):
    """A pooler in transaction mode, with that many connections to the given database."""

    def __init__(self, database_url, connections=1):
        super().__init__(**({"user": "nobody"} if os.geteuid() == 0 else {}))
        self._connections = connections
        self._target = psycopg.conninfo.make_conninfo(**psycopg.conninfo.conninfo_to_dict(database_url))
        self.url = f"postgresql://coat@127.0.0.1:{self.port}/coat"

    def prepare(self):
        self.folder.chmod(0o755)
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\ncoat = {self._target}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\n"
            f"unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = {self._connections}\n"
        )

    def command(self):
        return [find_program("pgbouncer"), "pgbouncer.ini"]

    def answers(self):
        psycopg.connect(self.url).close()
        return True

    def stop(self):
        if self.process:
            self.kill()


class Redis(Server):
    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"

    def command(self):
        return [find_program("redis-server"), "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]

    def client(self):
        return redis.Redis.from_url(self.url, decode_responses=True)

    def answers(self):
        with self.client() as client:
            return client.ping()


class RedisNode(Redis):
    """A node in cluster mode, which has no slots or peers until it is given them."""

    def __init__(self):
        super().__init__()
        self.bus_port = free_port()

    def command(self):
        return [*super().command(), "--cluster-enabled", "yes", "--cluster-port", str(self.bus_port)]


class Service(Server):
    """`coat serve`, with the given COAT_ variables and none from the surrounding shell.

    Its quotes are open unless the variables say otherwise. An empty one asks for the product's default.
    """

    def __init__(self, variables, workers=1):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("COAT_")}
        own = {"COAT_ADMIN_TOKEN": ADMIN_TOKEN, "COAT_QUOTE_AUTH": "open"}
        # Several workers get a process group, for `kill`. Other servers stay in pytest's, and end when it is killed.
        super().__init__(env=inherited | own | variables, start_new_session=workers > 1)
        self._workers = workers
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=30, **PLAIN_HTTP)

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def command(self):
        return [sys.executable, "-m", "coat", *self._arguments()]

    def launch(self, log):
        if self._workers > 1:
            return super().launch(log)
        return ForkedCoat(self._arguments(), cwd=self.folder, env=self._options["env"], log=log.name)

    def _arguments(self):
        return ["serve", "--port", str(self.port), "--workers", str(self._workers)]

    def answers(self):
        return self.http.get("/healthz").is_success

    def kill(self):
        if self._workers > 1:
            os.killpg(self.process.pid, signal.SIGKILL)
        super().kill()

    def quote(self, market="JFK-LAX", **fields):
        return self.http.post("/v1/quote", json={"market": market, **fields})

    def admin(self, method, route, **content):
        headers = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
        return self.http.request(method, f"/v1/admin/{route}", headers=headers, **content)

    def make_live(self, policy):
        published = self.admin("POST", "policies", json=policy.model_dump(mode="json")).raise_for_status().json()
        promotion = {key: published[key] for key in ("product", "market", "version")}
        self.admin("POST", "promotions", json=promotion).raise_for_status()
