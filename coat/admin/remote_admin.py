"""`RemoteAdmin`: the HTTP client of the admin API."""

from collections.abc import Callable
from functools import partial

import httpx
from pydantic import BaseModel, ValidationError

from coat_store.admin import Admin
from coat_store.errors import CoatError, ConflictError, InputError, NotFoundError, UnavailableError
from coat_store.operations import ADMIN_PREFIX, HttpMethod, Operation, R

_CONFLICTS: list[type[ConflictError]] = [*ConflictError.__subclasses__(), ConflictError]
_ERRORS_BY_CODE: dict[str, type[CoatError]] = {
    "not_found": NotFoundError,
    "invalid_request": InputError,
    "forbidden": InputError,
    "too_large": InputError,
    "unavailable": UnavailableError,
} | {conflict.code: conflict for conflict in _CONFLICTS}
_TOKEN_REFUSED = {httpx.codes.UNAUTHORIZED, httpx.codes.TOO_MANY_REQUESTS}
_TIMEOUT = httpx.Timeout(300, connect=5)
"""In seconds: long enough to scale the tables of thousands of markets, while a wrong address fails soon."""


class RemoteAdmin:
    """A proxy of `Admin`, which runs each of its operations in the service at `url`, with a bearer token."""

    def __init__(self, url: str, token: str) -> None:
        if not (token and token.isascii() and token.isprintable()):
            problem = "holds something other than a token" if token else "is not set"
            raise InputError(f"--url needs a token, and COAT_TOKEN {problem}. Set it to one that the service accepts.")
        self._client = httpx.Client(
            base_url=_service_url(url),
            headers={"Authorization": f"Bearer {token}"},
            timeout=_TIMEOUT,
        )

    def __getattr__(self, name: str) -> Callable[..., BaseModel]:
        return partial(self._call, getattr(Admin, name))

    def _call(self, operation: Operation[..., R], request: BaseModel | None = None) -> R:
        """Send the operation's request to its route, and return the parsed response.

        Raises:
            CoatError: The error that the operation raised in the service, as the same class.
            InputError: The service refused the token.
            UnavailableError: The service did not answer, or its answer is not the operation's response document.
        """
        response = self._send(operation.method, operation.path, request)
        try:
            return operation.response_type.model_validate_json(
                response.content, extra="forbid" if operation.exact else "ignore"
            )
        except ValidationError:
            raise UnavailableError(
                f"The answer (HTTP {response.status_code}) is not one that this COAT knows. "
                "Check that --url names the service, and upgrade this COAT if that one is newer."
            ) from None

    def close(self) -> None:
        self._client.close()

    def _send(self, method: HttpMethod, path: str, request: BaseModel | None) -> httpx.Response:
        """Make the HTTP request. A failure or a problem document is raised as one of COAT's errors."""
        fields = request.model_dump(mode="json", exclude_none=method == "GET") if request else None
        query, body = (fields, None) if method == "GET" else (None, fields)
        try:
            response = self._client.request(method, ADMIN_PREFIX + path, params=query, json=body)
        except httpx.HTTPError as error:
            raise UnavailableError(
                f"The service did not answer: {error}. Check --url, then `coat versions` to see what is stored."
            ) from error
        if response.status_code in _TOKEN_REFUSED:
            raise InputError("The service refused the token. Set COAT_TOKEN to one that it accepts.")
        if response.headers.get("content-type") == "application/problem+json":
            problem = response.json()
            raise _ERRORS_BY_CODE.get(problem.get("code"), CoatError)(problem.get("detail", response.reason_phrase))
        return response


def _service_url(text: str) -> httpx.URL:
    """Parse `--url`. Raises `InputError` unless it is an HTTP or HTTPS address."""
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in {"http", "https"} or not url.host:
        raise InputError("--url is not an HTTP address. Write it like http://127.0.0.1:8000.")
    return url
