"""The operations of `policy_store.store.Admin`, through the admin routes of a running service."""

from collections.abc import Sequence
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic.config import ExtraValues

from policy_store.diff import VersionDiff
from policy_store.errors import CODED_CONFLICTS, CoatError, ConflictError, InputError, NotFoundError, UnavailableError
from policy_store.policy import Policy
from policy_store.quote_log.shadow_results import ShadowResults
from policy_store.records import (
    AuditPage,
    Catalogue,
    DiffChoice,
    LiveVersions,
    MarketChange,
    MarketChoice,
    Moment,
    Move,
    Moves,
    NewToken,
    Promotion,
    Publication,
    Rollback,
    ShadowStart,
    StoredPolicy,
    Token,
    TokenChoice,
    TokenRequest,
    Tokens,
    VersionChoice,
)

Answer = TypeVar("Answer", bound=BaseModel)

_ERRORS: dict[str, type[CoatError]] = {
    "not_found": NotFoundError,
    "invalid_request": InputError,
    "forbidden": InputError,
    "too_large": InputError,
    "conflict": ConflictError,
    "unavailable": UnavailableError,
} | {conflict.code: conflict for conflict in CODED_CONFLICTS}
_TOKEN_REFUSED = {httpx.codes.UNAUTHORIZED, httpx.codes.TOO_MANY_REQUESTS}


class RemoteAdmin:
    def __init__(self, url: str, token: str) -> None:
        if not (token and token.isascii() and token.isprintable()):
            fault = "holds something other than a token" if token else "is not set"
            raise InputError(f"--url needs a token, and COAT_TOKEN {fault}. Set it to one that the service accepts.")
        self._client = httpx.Client(
            base_url=_service_url(url),
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(60, connect=5),
        )

    def publish(self, policy: Policy) -> Publication:
        return self._call(Publication, "POST", "policies", json=policy.model_dump(mode="json"))

    def promote(self, promotions: Sequence[Promotion]) -> list[Move]:
        batch = {"promotions": [promotion.model_dump() for promotion in promotions]}
        return self._call(Moves, "POST", "promotions/batch", json=batch).moves

    def rollback(self, rollbacks: Sequence[Rollback]) -> list[Move]:
        batch = {"rollbacks": [rollback.model_dump() for rollback in rollbacks]}
        return self._call(Moves, "POST", "rollbacks/batch", json=batch).moves

    def retire(self, change: MarketChange) -> Move:
        return self._call(Move, "POST", "retirements", json=change.model_dump())

    def start_shadow(self, start: ShadowStart) -> Move:
        return self._call(Move, "POST", "shadow/start", json=start.model_dump())

    def stop_shadow(self, change: MarketChange) -> Move:
        return self._call(Move, "POST", "shadow/stop", json=change.model_dump())

    def create_token(self, request: TokenRequest) -> NewToken:
        return self._call(NewToken, "POST", "tokens", json=request.model_dump())

    def revoke_token(self, choice: TokenChoice) -> Token:
        return self._call(Token, "POST", "tokens/revocations", json=choice.model_dump())

    def tokens(self) -> Tokens:
        return self._call(Tokens, "GET", "tokens")

    def catalogue(self) -> Catalogue:
        return self._call(Catalogue, "GET", "policies")

    def policy(self, choice: VersionChoice) -> StoredPolicy:
        # Without a field that it does not know, it would be another policy.
        return self._call(StoredPolicy, "GET", "policy", extra="forbid", params=choice.model_dump(exclude_none=True))

    def diff(self, choice: DiffChoice) -> VersionDiff:
        return self._call(VersionDiff, "GET", "diff", params=choice.model_dump(exclude_none=True))

    def live_at(self, moment: Moment) -> LiveVersions:
        return self._call(LiveVersions, "GET", "live", params=moment.model_dump(mode="json"))

    def shadow_results(self, choice: MarketChoice) -> ShadowResults:
        return self._call(ShadowResults, "GET", "shadow", params=choice.model_dump(exclude_none=True))

    def audit(self, before: int | None = None, limit: int = 100) -> AuditPage:
        return self._call(AuditPage, "GET", "audit", params={"limit": limit} | ({"before": before} if before else {}))

    def close(self) -> None:
        self._client.close()

    def _call(
        self, answer: type[Answer], method: str, route: str, extra: ExtraValues = "ignore", **content: Any
    ) -> Answer:
        """A service is upgraded before its callers, so by default fields that it has gained are ignored."""
        try:
            response = self._client.request(method, f"v1/admin/{route}", **content)
        except httpx.HTTPError as error:
            raise UnavailableError(
                f"The service did not answer: {error}. Check --url, then `coat versions` to see what is stored."
            ) from error
        if response.status_code in _TOKEN_REFUSED:
            raise InputError("The service refused the token. Set COAT_TOKEN to one that it accepts.")
        if response.headers.get("content-type") == "application/problem+json":
            problem = response.json()
            raise _ERRORS.get(problem.get("code"), CoatError)(problem.get("detail", response.reason_phrase))
        try:
            return answer.model_validate_json(response.content, extra=extra)
        except ValidationError:
            raise UnavailableError(
                f"The answer (HTTP {response.status_code}) is not one that this COAT knows. "
                "Check that --url names the service, and upgrade this COAT if that one is newer."
            ) from None


def _service_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in {"http", "https"} or not url.host:
        raise InputError("--url is not an HTTP address. Write it like http://127.0.0.1:8000.")
    return url
