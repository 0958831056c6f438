"""Runs the service's workers until a signal stops them."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from logging.config import dictConfig
from tempfile import TemporaryDirectory

import uvicorn

from policy_store.errors import InputError, UnavailableError
from policy_store.store import Store
from service.logs import logging_config
from service.settings import ServiceSettings

log = logging.getLogger(__name__)

KEEP_ALIVE_SECONDS = 75
"""Longer than the minute for which load balancers keep a connection, so that they never reuse one as it closes."""
SHUTDOWN_SECONDS = 10
"""How long SIGTERM waits for requests under way. A stalled caller must not keep the log from being flushed."""


def run_server(host: str, port: int, workers: int) -> None:
    loopback = is_loopback(host)
    if not os.environ.get("COAT_QUOTE_AUTH"):
        # Workers are new processes, which read their settings from the environment.
        os.environ["COAT_QUOTE_AUTH"] = "open" if loopback else "token"
    settings = ServiceSettings.from_environment()
    Store(settings).close()  # A malformed URL gets one message here, not a traceback from each worker.
    log_config = logging_config(settings.log_format)
    dictConfig(log_config)
    if settings.admin_token is None:
        log.warning("COAT_ADMIN_TOKEN is not set, so only the named tokens in the database will be accepted.")
    try:
        with _pooled_metrics(workers):
            uvicorn.run(
                "service.app:create_app",
                factory=True,
                host=host,
                port=port,
                workers=workers,
                http="service.protocol:Protocol",
                ws="none",
                lifespan="on",
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=KEEP_ALIVE_SECONDS,
                timeout_graceful_shutdown=SHUTDOWN_SECONDS,
                log_config=log_config,
            )
    except SystemExit as ending:
        if ending.code:  # Uvicorn has logged the cause, but its exit codes are not ours.
            raise UnavailableError(
                f"The service could not start on {host}:{port}. If that is taken, choose another --port."
            ) from None


@contextmanager
def _pooled_metrics(workers: int) -> Iterator[None]:
    if workers == 1:
        yield
        return
    with TemporaryDirectory(prefix="coat-metrics-", ignore_cleanup_errors=True) as folder:
        os.environ["COAT_METRICS_DIR"] = folder
        yield


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a server bound to the host."""
    try:
        return all(ip_address(address[0]).is_loopback for *_, address in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        raise InputError(f'--host: "{host}" is not an address or a known name. Try 127.0.0.1.') from None
