"""Running the service under uvicorn."""

import logging
import os
import socket
from contextlib import ExitStack
from logging.config import dictConfig
from tempfile import TemporaryDirectory

import uvicorn

from coat_service.observability.logs import logging_config
from coat_service.settings import ServiceSettings, clean_prefix
from coat_store.errors import InputError, UnavailableError
from coat_store.store import Store

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 10
"""How long SIGTERM waits for requests under way. A stalled caller must not keep the log from being flushed."""


def run_server(
    host: str, port: int, workers: int, path_prefix: str | None = None, keep_alive_seconds: int | None = None
) -> None:
    """Serve until a signal arrives.

    `path_prefix` and `keep_alive_seconds`, if given, override the settings of those names.

    Raises:
        InputError: The host or a setting is invalid.
        UnavailableError: The server could not start, as when the port is taken.
    """
    _check_host(host)
    # Workers are new processes, which read their settings from the environment.
    if path_prefix is not None:
        try:
            os.environ["COAT_PATH_PREFIX"] = clean_prefix(path_prefix)
        except ValueError as error:
            raise InputError(f"--path-prefix: {error}.") from None
    if keep_alive_seconds is not None:
        os.environ["COAT_KEEP_ALIVE_SECONDS"] = str(keep_alive_seconds)
    settings = ServiceSettings.from_environment()
    Store(settings).close()  # A malformed URL gets one message here, not a traceback from each worker.
    log_config = logging_config(settings.log_format)
    dictConfig(log_config)
    if settings.admin_token is None:
        log.warning("COAT_ADMIN_TOKEN is not set, so only the named tokens in the database will be accepted.")
    if settings.quote_auth == "open":
        log.warning("COAT_QUOTE_AUTH is open, so whoever reaches the service can report sales, and thus move prices.")
    try:
        with ExitStack() as cleanup:
            if workers > 1:
                shared = TemporaryDirectory(prefix="coat-metrics-", ignore_cleanup_errors=True)
                os.environ["COAT_METRICS_DIR"] = cleanup.enter_context(shared)
            uvicorn.run(
                "coat_service.app:create_app",
                factory=True,
                host=host,
                port=port,
                workers=workers,
                http="coat_service.http.protocol:FastPathProtocol",
                ws="none",
                lifespan="on",
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=settings.keep_alive_seconds,
                timeout_graceful_shutdown=SHUTDOWN_SECONDS,
                log_config=log_config,
            )
    except SystemExit as stop:
        if stop.code:  # Uvicorn has logged the cause, but its exit codes are not ours.
            raise UnavailableError(
                f"The service could not start on {host}:{port}. If that is taken, choose another --port."
            ) from None


def _check_host(host: str) -> None:
    try:
        socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        raise InputError(f'--host: "{host}" is not an address or a known name. Try 127.0.0.1.') from None
