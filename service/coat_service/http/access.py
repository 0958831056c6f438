"""Bearer token authentication, role checks, and rate limiting of wrong tokens."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping

from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.requests import Request

from coat_service.settings import ServiceSettings
from coat_store.versions.records import Role
from coat_store.versions.tokens import BOOTSTRAP_TOKEN_NAME, Grant, token_digest

ANONYMOUS = "anonymous"
MAX_FAILURES = 10
"""Wrong tokens that an address may send in one window before it gets 429."""
FAILURE_SECONDS = 60
MAX_ADDRESSES = 10_000
"""Addresses tracked at once. It bounds the limiter's memory."""

BEARER_SCHEME = HTTPBearer(auto_error=False)
"""Tells OpenAPI about the header. The checking is `Access`'s."""

# The engine's token cannot publish, and the training job's cannot write outcomes into its own next log.
_ACCEPTED_ROLES = {
    "metrics": {"metrics", "quote", "publisher", "admin"},
    "quote": {"quote", "admin"},
    "publisher": {"publisher", "admin"},
    "admin": {"admin"},
}


class FailedLogins:
    """A fixed-window rate limiter of wrong tokens by address. When full, it evicts the least recently seen."""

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
    """Authenticates bearer tokens and checks their roles.

    It runs before every quote, so it does no I/O: `tokens` returns the current snapshot's grants by digest.
    """

    def __init__(self, settings: ServiceSettings, tokens: Callable[[], Mapping[str, Grant]]) -> None:
        self._first_token = first_token(settings)
        self._tokens = tokens
        self._open_roles = {"metrics", "quote"} if settings.quote_auth == "open" else set()
        self._failures = FailedLogins()

    def authorise(self, authorization: bytes | None, role: Role, client_address: str | None) -> str:
        """Return the name of the header's token, for the audit, if it may act in `role`.

        Raises:
            HTTPException: 401 for a missing or wrong token, 403 for the wrong role, or 429 after too many wrong tokens.
        """
        if role in self._open_roles:
            return ANONYMOUS
        if not authorization:
            raise _unauthorised(f"The request has no token. Make one with `coat token create NAME --role {role}`")
        # Looking up a digest, unlike comparing a secret, takes no time that depends on how near a guess was.
        digest = token_digest(authorization[7:].strip()) if authorization[:7].lower() == b"bearer " else ""
        # COAT_ADMIN_TOKEN comes first, so that it can read the metrics of a worker that has no snapshot.
        grant = self._first_token.get(digest) or self._tokens().get(digest)
        if grant is None:
            # Only wrong tokens are limited: behind a proxy, a valid caller shares its address with the guesser.
            if wait := self._failures.record(client_address):
                detail = f"Too many wrong tokens came from this address. Correct the token, or wait {wait} seconds."
                raise HTTPException(429, detail, {"Retry-After": str(wait)})
            raise _unauthorised("The token is wrong or revoked")
        require_role(grant, role)
        return grant.name

    def authorise_request(self, request: Request, role: Role) -> str:
        """The same for a request that has reached FastAPI, which decodes headers as Latin-1."""
        header = request.headers.get("authorization", "").encode("latin-1")
        return self.authorise(header, role, request.client.host if request.client else None)


def first_token(settings: ServiceSettings) -> dict[str, Grant]:
    """The grant of COAT_ADMIN_TOKEN, keyed by its digest. Empty if the variable is not set."""
    secret = settings.admin_token.get_secret_value().strip().encode() if settings.admin_token else b""
    return {token_digest(secret): Grant(BOOTSTRAP_TOKEN_NAME, "admin")} if secret else {}


def require_role(grant: Grant, role: Role) -> None:
    """Raise a 403 unless the grant may act in `role`."""
    if grant.role not in _ACCEPTED_ROLES[role]:
        raise HTTPException(403, f'Token "{grant.name}" has the role {grant.role}. Use one with the role {role}.')


def _unauthorised(fault: str) -> HTTPException:
    return HTTPException(401, f"{fault}. Send a valid one as `Authorization: Bearer`.", {"WWW-Authenticate": "Bearer"})
