"""Who is calling."""

import hmac

from fastapi.security import HTTPBearer
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Scope

from service.settings import ServiceSettings

ADMIN_TOKEN_NAME = "admin"

BEARER_SCHEME = HTTPBearer(auto_error=False)
"""Tells OpenAPI about the header. The checking is `Access`'s."""


class Access:
    """Does no I/O, because it stands in front of quotes."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._admin_token = settings.admin_token.get_secret_value().strip().encode() if settings.admin_token else b""
        self._open_quotes = settings.quote_auth == "open"

    def caller(self, scope: Scope) -> str:
        """The name of the request's token, for the audit."""
        scheme, _, text = Headers(scope=scope).get("authorization", "").partition(" ")
        token = text.encode("latin-1").strip()
        if scheme.lower() == "bearer" and token and hmac.compare_digest(token, self._admin_token):
            return ADMIN_TOKEN_NAME
        raise HTTPException(
            401, "The token is missing or wrong. Send one as `Authorization: Bearer`.", {"WWW-Authenticate": "Bearer"}
        )

    def check_quote(self, scope: Scope) -> None:
        if not self._open_quotes:
            self.caller(scope)
