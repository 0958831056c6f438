"""Named tokens. Only a digest is stored, so a copy of the database, of Redis or of a snapshot gives none away."""

import hashlib
import secrets
from typing import Literal, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from policy_store.schema import TokenRow

Role = Literal["quote", "publisher", "admin"]

FIRST_TOKEN_NAME = "admin"
"""What the audit calls COAT_ADMIN_TOKEN. No stored token may take the name."""


class Grant(NamedTuple):
    name: str
    role: str


def new_secret() -> str:
    """The prefix lets a secret scanner recognise one that has leaked."""
    return f"coat_{secrets.token_urlsafe(32)}"


def token_digest(secret: bytes) -> str:
    """A secret is 256 random bits, so a salted or slow hash would add nothing but time to each quote."""
    return hashlib.sha256(secret).hexdigest()


def active_tokens(session: Session) -> dict[str, Grant]:
    """The tokens that have not been revoked, by digest."""
    query = select(TokenRow.digest, TokenRow.name, TokenRow.role).where(TokenRow.revoked_at.is_(None))
    return {digest: Grant(name, role) for digest, name, role in session.execute(query)}
