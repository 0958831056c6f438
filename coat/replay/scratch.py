"""A temporary COAT installation with its own folder, store, admin token and service, apart from the user's settings."""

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
from typing import Any

import httpx

from coat_store.errors import CoatError, UnavailableError

_COAT = (sys.executable, "-m", "coat")
_LOOPBACK = "127.0.0.1"
_LOG = "service.log"
# How long to wait for the service to start or to load a version: enough for a busy machine.
_TIMEOUT_SECONDS = 60
_POLL_SECONDS = 0.05
# How long the service gets to flush its quote log before it is killed.
_GRACE_SECONDS = 10


@dataclass(frozen=True)
class Scratch:
    """A `coat serve` subprocess on a store in `folder`, and a client that has its admin token."""

    folder: Path
    admin_token: str
    client: httpx.Client
    process: subprocess.Popen[bytes]

    def run(self, arguments: Sequence[str]) -> None:
        """Run a `coat` command on the folder's store, with its output shown. Raise `CoatError` if it fails."""
        status = subprocess.call([*_COAT, *arguments], cwd=self.folder, env=_environment(self.admin_token))
        if status:
            raise CoatError(f"`coat {arguments[0]}` ended with exit code {status}; its message is above.")

    def is_ready(self) -> bool:
        """Return whether `/readyz` succeeds, or raise `UnavailableError` if the process has exited."""
        if self.process.poll() is not None:
            raise self._stopped()
        try:
            return self.client.get("/readyz").is_success
        except httpx.TransportError:
            return False

    def post(self, route: str, body: object) -> Any:
        """Send JSON to a route, and return the answer's."""
        return self.client.post(route, json=body).raise_for_status().json()

    def quotes(self, requests: list[Any]) -> list[Any]:
        return list(self.post("/v1/quotes", {"requests": requests})["quotes"])

    def outcomes(self, requests: list[Any]) -> list[Any]:
        return list(self.post("/v1/outcomes/batch", {"requests": requests})["outcomes"])

    def wait_for_prices(self) -> None:
        """Block until the service has checked its prices against the store, so that it has every earlier change."""
        since = time.monotonic()

        def checked() -> bool:
            waited = time.monotonic() - since
            age = self.client.get("/readyz").json()["age_seconds"]
            return age is not None and age < waited

        _wait_until(checked, "the service to load its prices")

    def wait_for_log(self) -> None:
        """Block until every quote and outcome so far is in the quote log."""
        drained = {"coat_log_backlog 0.0", "coat_log_spilled_bytes 0.0"}
        _wait_until(lambda: drained <= set(self.client.get("/metrics").text.splitlines()), "the quote log")

    def wait(self) -> None:
        """Block until the service exits, and raise `UnavailableError` if it failed."""
        if self.process.wait():
            raise self._stopped()

    def _stopped(self) -> UnavailableError:
        return UnavailableError(f"The service stopped. It said:\n{(self.folder / _LOG).read_text(errors='replace')}")


@contextmanager
def scratch_service() -> Iterator[Scratch]:
    """Serve from a new temporary folder on a free loopback port. Afterwards, stop the service and delete the folder."""
    port, token = _free_port(), secrets.token_urlsafe(32)
    command = [*_COAT, "serve", "--host", _LOOPBACK, "--port", str(port)]
    with (
        TemporaryDirectory(prefix="coat-demo-") as folder,
        Path(folder, _LOG).open("wb") as output,
        httpx.Client(
            base_url=f"http://{_LOOPBACK}:{port}",
            headers={"Authorization": f"Bearer {token}"},
            trust_env=False,  # A proxy named in the environment must not be used for loopback requests.
            timeout=_TIMEOUT_SECONDS,
        ) as client,
        subprocess.Popen(command, cwd=folder, env=_environment(token), stdout=output, stderr=output) as process,
    ):
        try:
            scratch = Scratch(Path(folder), token, client, process)
            _wait_until(scratch.is_ready, "the service to start")
            yield scratch
        finally:
            _stop(process)


def _environment(admin_token: str) -> dict[str, str]:
    """This process's environment, without the user's `COAT_*` variables."""
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith("COAT_")}
    return inherited | {"COAT_ADMIN_TOKEN": admin_token}


def _wait_until(condition: Callable[[], bool], awaited: str) -> None:
    """Poll until `condition` holds, or raise an `UnavailableError` that names what was `awaited`."""
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"Waited {_TIMEOUT_SECONDS} s for {awaited}. Try again when the machine is less busy."
            )
        time.sleep(_POLL_SECONDS)


def _free_port() -> int:
    with socket.create_server((_LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Terminate the process, and kill it if it outlasts the grace period."""
    process.terminate()
    try:
        process.wait(timeout=_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
