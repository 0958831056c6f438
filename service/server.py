"""Runs the service's workers until a signal stops them."""

import logging
import os
import socket
from ipaddress import ip_address

import uvicorn
from uvicorn.config import LOGGING_CONFIG

from policy_store.errors import InputError, UnavailableError
from policy_store.store import Store
from service.settings import ServiceSettings

log = logging.getLogger(__name__)


def run_server(host: str, port: int, workers: int) -> None:
    loopback = is_loopback(host)
    if not os.environ.get("COAT_QUOTE_AUTH"):
        # Workers are new processes, which read their settings from the environment.
        os.environ["COAT_QUOTE_AUTH"] = "open" if loopback else "token"
    settings = ServiceSettings.from_environment()
    Store(settings).close()  # A malformed URL gets one message here, not a traceback from each worker.
    if settings.admin_token is None:
        refused = "admin calls" if settings.quote_auth == "open" else "quotes and admin calls"
        log.warning("COAT_ADMIN_TOKEN is not set, so %s will be refused.", refused)
    ours = {
        name: {"handlers": ["default"], "level": "INFO", "propagate": False} for name in ("service", "policy_store")
    }
    try:
        uvicorn.run(
            "service.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            log_config=LOGGING_CONFIG | {"loggers": LOGGING_CONFIG["loggers"] | ours},
        )
    except SystemExit as ending:
        if ending.code:  # Uvicorn has logged the cause, but its exit codes are not ours.
            raise UnavailableError(
                f"The service could not start on {host}:{port}. If that is taken, choose another --port."
            ) from None


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a server bound to the host."""
    try:
        return all(ip_address(address[0]).is_loopback for *_, address in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        raise InputError(f'--host: "{host}" is not an address or a known name. Try 127.0.0.1.') from None
