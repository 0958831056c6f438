"""A throwaway installation: its own folder, store, admin token and service, whatever the user's settings are."""

import os
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from policy_store.errors import CoatError, UnavailableError

_COAT = (sys.executable, "-m", "coat")
_LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class RunningService:
    client: httpx.Client
    process: subprocess.Popen[bytes]
    log: Path

    def is_ready(self) -> bool:
        if self.process.poll() is not None:
            raise self._stopped()
        try:
            return self.client.get("/readyz").is_success
        except httpx.TransportError:
            return False

    def wait(self) -> None:
        """Blocks for as long as the service runs."""
        if self.process.wait():
            raise self._stopped()

    def _stopped(self) -> UnavailableError:
        return UnavailableError(f"The service stopped. It said:\n{self.log.read_text(errors='replace')}")


@dataclass(frozen=True)
class Scratch:
    folder: Path
    admin_token: str

    def run(self, arguments: Sequence[str]) -> None:
        """Runs a `coat` command in the folder, where the default store is, and lets it print."""
        status = subprocess.call([*_COAT, *arguments], cwd=self.folder, env=self._environment())
        if status:
            raise CoatError(f"`coat {arguments[0]}` ended with exit code {status}; its message is above.")

    @contextmanager
    def service(self) -> Iterator[RunningService]:
        port, log = _free_port(), self.folder / "service.log"
        command = [*_COAT, "serve", "--host", _LOOPBACK, "--port", str(port)]
        with (
            log.open("wb") as output,
            # A proxy named in the environment must not be asked for loopback.
            httpx.Client(base_url=f"http://{_LOOPBACK}:{port}", trust_env=False) as client,
            subprocess.Popen(
                command, cwd=self.folder, env=self._environment(), stdout=output, stderr=output
            ) as process,
        ):
            try:
                service = RunningService(client, process, log)
                wait_until(service.is_ready, "the service to start")
                yield service
            finally:
                _stop(process)

    def _environment(self) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith("COAT_")}
        return inherited | {"COAT_ADMIN_TOKEN": self.admin_token}


@contextmanager
def scratch_folder() -> Iterator[Scratch]:
    with TemporaryDirectory(prefix="coat-demo-") as folder:
        yield Scratch(Path(folder), secrets.token_urlsafe(32))


def wait_until(condition: Callable[[], bool], awaited: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"Waited {_PATIENCE_SECONDS} s for {awaited}. Try again when the machine is less busy."
            )
        time.sleep(0.05)


def _free_port() -> int:
    with socket.create_server((_LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
