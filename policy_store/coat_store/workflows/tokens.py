"""Creating and revoking tokens, which workers hold beside the live tables."""

from coat_store.errors import NameTakenError, NotFoundError
from coat_store.versions.records import NewToken, Token, TokenChoice, TokenRequest
from coat_store.versions.schema import TokenRow
from coat_store.versions.tokens import BOOTSTRAP_TOKEN_NAME, new_secret, token_digest
from coat_store.workflows.entry import ChangeSet


def create_token(changes: ChangeSet, request: TokenRequest) -> NewToken:
    """Store a new token's digest, and return the token with its secret. A name is never reused."""
    if request.name == BOOTSTRAP_TOKEN_NAME or changes.session.get(TokenRow, request.name) is not None:
        raise NameTakenError(f'The token name "{request.name}" is taken, and none is used twice. Choose another.')
    token = Token(
        name=request.name, role=request.role, created_at=changes.at, created_by=changes.actor, revoked_at=None
    )
    secret = new_secret()
    changes.session.add(TokenRow(**token.model_dump(), digest=token_digest(secret.encode())))
    changes.session.flush()
    changes.audit("create_token", token=token.name)
    return NewToken(**token.model_dump(), secret=secret)


def revoke_token(changes: ChangeSet, choice: TokenChoice) -> Token:
    """Mark a token as revoked. Revoking it again changes nothing."""
    row = changes.session.get(TokenRow, choice.name)
    if row is None:
        raise NotFoundError(f'No stored token is named "{choice.name}". `coat token list` shows those that are.')
    if row.revoked_at is None:
        row.revoked_at = changes.at
        changes.audit("revoke_token", token=row.name)
    return Token.model_validate(row, from_attributes=True)
