"""Sessions that any worker of any replica can check, with nothing stored and no key to share.

A cookie holds the token under a one-time pad, which is drawn from the token's digest and the rest of the cookie. Only
the service knows the digest, so a cookie does not give the token away. Signing with the digest would be simpler, but
then a copy of the database would be enough to make a cookie; this way it takes the token itself.
"""

import hashlib
import secrets
import time
from collections.abc import Callable, Mapping

from policy_store.tokens import FIRST_TOKEN_NAME, Grant, token_digest
from service.settings import ServiceSettings

SESSION_SECONDS = 8 * 3600

_FORMAT = "1"


class Sessions:
    """`tokens` gives the stored tokens that are valid now, by digest."""

    def __init__(
        self,
        settings: ServiceSettings,
        tokens: Callable[[], Mapping[str, Grant]],
        clock: Callable[[], float] = time.time,
    ) -> None:
        first = settings.admin_token.get_secret_value().strip().encode() if settings.admin_token else b""
        self._first_token = {FIRST_TOKEN_NAME: token_digest(first)} if first else {}
        self._tokens = tokens
        self._clock = clock

    def start(self, name: str, token: bytes) -> str:
        """The cookie for a token that `Access` has accepted under this name."""
        label = f"{_FORMAT}:{name}:{int(self._clock()) + SESSION_SECONDS}:{secrets.token_hex(16)}"
        return f"{label}:{_masked(token, token_digest(token), label).hex()}"

    def token(self, cookie: str) -> bytes | None:
        """None if the cookie is no session, was altered or has expired, or if its token is revoked."""
        label, _, sealed = cookie.rpartition(":")
        try:
            version, name, ends, _nonce = label.split(":")
            digest = self._digests()[name]
            token = _masked(bytes.fromhex(sealed), digest, label)
            current = version == _FORMAT and self._clock() < int(ends)
        except (ValueError, KeyError):
            return None
        return token if current and secrets.compare_digest(token_digest(token), digest) else None

    def _digests(self) -> dict[str, str]:
        return {grant.name: digest for digest, grant in self._tokens().items()} | self._first_token


def stranger_cookie() -> str:
    """Grants nothing. It gives the sign-in form something to tie its CSRF token to."""
    return secrets.token_urlsafe(32)


def csrf_token(cookie: str) -> str:
    """Another site cannot read the cookie, so it cannot work this out."""
    return hashlib.sha256(f"csrf:{cookie}".encode()).hexdigest()


def _masked(text: bytes, digest: str, label: str) -> bytes:
    """Its own inverse."""
    pad = hashlib.shake_256(f"{digest}:{label}".encode()).digest(len(text))
    return bytes(byte ^ mask for byte, mask in zip(text, pad, strict=True))
