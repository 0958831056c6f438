"""Who is calling, and whether they may."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping

from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from policy_store.tokens import FIRST_TOKEN_NAME, Grant, Role, token_digest
from service.settings import ServiceSettings

ANONYMOUS = "anonymous"
MAX_FAILURES = 10
FAILURE_SECONDS = 60
MAX_ADDRESSES = 10_000

BEARER_SCHEME = HTTPBearer(auto_error=False)
"""Tells OpenAPI about the header. The checking is `Access`'s."""

# The engine's token cannot publish, and the training job's cannot write outcomes into its own next log.
_SUFFICIENT = {"quote": {"quote", "admin"}, "publisher": {"publisher", "admin"}, "admin": {"admin"}}


class FailedLogins:
    """Wrong tokens from each address, counted for a minute from the first. The oldest address makes room for a new."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._windows: OrderedDict[str | None, tuple[float, int]] = OrderedDict()

    def record(self, address: str | None) -> int:
        """Count a failure. Returns the seconds that the address must wait, or 0 while it is within the limit."""
        now = self._clock()
        ends, failures = self._windows.pop(address, (now, 0))
        if ends <= now:
            ends, failures = now + FAILURE_SECONDS, 0
        self._windows[address] = ends, failures + 1
        if len(self._windows) > MAX_ADDRESSES:
            self._windows.popitem(last=False)
        return math.ceil(ends - now) if failures >= MAX_FAILURES else 0


class Access:
    """Does no I/O, because it stands in front of quotes: `tokens` gives the current snapshot's names and roles."""

    def __init__(self, settings: ServiceSettings, tokens: Callable[[], Mapping[str, Grant]]) -> None:
        self._first_token = first_token(settings)
        self._tokens = tokens
        self._open_quotes = settings.quote_auth == "open"
        self._failures = FailedLogins()

    def authorise(self, authorization: bytes | str | None, role: Role, client_address: str | None) -> str:
        """The name of the header's token, for the audit. Raises a 401, 403 or 429 unless it may act in `role`."""
        if self._open_quotes and role == "quote":
            return ANONYMOUS
        if not authorization:
            raise _unauthorised("The request has no token")
        header = authorization.encode(errors="replace") if isinstance(authorization, str) else authorization
        # Looking up a digest, unlike comparing a secret, takes no time that depends on how near a guess was.
        digest = token_digest(header[7:].strip()) if header[:7].lower() == b"bearer " else ""
        grant = self._tokens().get(digest) or self._first_token.get(digest)
        if grant is None:
            # Only wrong tokens are limited: behind a proxy, a valid caller shares its address with the guesser.
            if wait := self._failures.record(client_address):
                detail = f"Too many wrong tokens came from this address. Correct the token, or wait {wait} seconds."
                raise HTTPException(429, detail, {"Retry-After": str(wait)})
            raise _unauthorised("The token is wrong or revoked")
        require_role(grant, role)
        return grant.name


def first_token(settings: ServiceSettings) -> dict[str, Grant]:
    """COAT_ADMIN_TOKEN by its digest, if it is set."""
    secret = settings.admin_token.get_secret_value().strip().encode() if settings.admin_token else b""
    return {token_digest(secret): Grant(FIRST_TOKEN_NAME, "admin")} if secret else {}


def require_role(grant: Grant, role: Role) -> None:
    if grant.role not in _SUFFICIENT[role]:
        raise HTTPException(403, f'Token "{grant.name}" has the role {grant.role}. Use one with the role {role}.')


def _unauthorised(fault: str) -> HTTPException:
    return HTTPException(401, f"{fault}. Send a valid one as `Authorization: Bearer`.", {"WWW-Authenticate": "Bearer"})
