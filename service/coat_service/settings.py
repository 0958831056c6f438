"""The service's settings, read from COAT_ environment variables, and what its path prefix means for a route."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr

from coat_store.monitoring.records import DEFAULT_WAIT_HOURS, MAX_WAIT_HOURS
from coat_store.store import StoreSettings

_PREFIX = re.compile(r"(/(?!\.+(/|$))[A-Za-z0-9._~-]+)*")
_FIRST_SEGMENTS = frozenset(
    {"v1", "console", "healthz", "readyz", "metrics", "docs", "openapi.json", "static-offline-docs"}
)
"""How the service's own paths begin. They tell a prefix such as `/v1` from the start of a route."""


def clean_prefix(text: str) -> str:
    """A path prefix with one leading slash and no trailing one, or "" for none.

    Raises:
        ValueError: It holds something that would need escaping in a URL or a cookie, or a segment such as `..`.
    """
    prefix = f"/{text.strip().strip('/')}".removesuffix("/")
    if not _PREFIX.fullmatch(prefix):
        raise ValueError("write a path like /pricing, of letters, digits and . _ ~ - between single slashes")
    return prefix


def route_path(path: str, prefix: str) -> str:
    """The path of the route that a request means, whether or not a proxy has stripped `prefix`.

    A trailing slash is ignored. A redirect would cost a round trip, and many clients do not follow one with a POST.
    """
    if path.startswith(f"{prefix}/"):
        rest = path.removeprefix(prefix)
        if rest.split("/")[1] in _FIRST_SEGMENTS:
            path = rest
    return path.rstrip("/") or "/"


class ServiceSettings(StoreSettings):
    """The store's settings, plus those for HTTP, authentication, polling, logs, metrics and the spill."""

    path_prefix: Annotated[str, AfterValidator(clean_prefix)] = ""
    """The path under which a proxy publishes the service. Requests may come with it or without."""
    keep_alive_seconds: int = Field(default=75, ge=1, le=86_400)
    """How long an idle connection is kept. A load balancer that keeps one longer may reuse it as it closes."""
    admin_token: SecretStr | None = None
    hash_key: SecretStr | None = Field(default=None, min_length=32)
    """The secret that keys the hashes of bookings' ids, in place of the database's. The same in every replica."""
    quote_auth: Literal["open", "token"] = "token"
    """Whether quotes, outcomes and `/metrics` need a token. Loopback is no exception: a proxy connects from there."""
    poll_seconds: float = Field(default=1, gt=0, le=3600)
    """How often each worker asks SQL whether anything has changed."""
    log_format: Literal["json", "text"] | None = None
    """By default, text on a terminal and JSON anywhere else."""
    metrics_dir: Path | None = None
    """Where the workers of one service pool their metrics. `coat serve` makes it and removes it."""
    keep_days: int | None = Field(default=None, ge=1, le=36_500)
    """The whole UTC days for which quotes and outcomes are kept, besides today. By default they are never deleted."""
    wait_hours: float = Field(default=DEFAULT_WAIT_HOURS, ge=0, le=MAX_WAIT_HOURS)
    """How late an outcome may come, for the alerts in the metrics and the console."""
    spill_megabytes: int = Field(default=1024, ge=1, le=1_000_000)
    """The most disk that the quote log may take while the database is away."""
