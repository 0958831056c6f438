"""Errors as RFC 9457 problem documents."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from policy_store.errors import CoatError, ConflictError, InputError, NotFoundError, UnavailableError

MEDIA_TYPE = "application/problem+json"
EXPECTED_ERRORS = (CoatError, HTTPException, RequestValidationError)

_FAULTS_SHOWN = 5
_CODES = {
    400: "bad_request",
    401: "unauthorized",
    404: "not_found",
    405: "method_not_allowed",
    409: "conflict",
    413: "too_large",
    422: "invalid_request",
    503: "unavailable",
}
_STATUSES = {NotFoundError: 404, InputError: 422, ConflictError: 409, UnavailableError: 503}


class NoPolicyError(NotFoundError):
    """Neither the market nor the catch-all has a live policy."""


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="For people: where, what, and what to do.")
    code: str = Field(description="For programs: it does not change between releases.")


def problem_response(error: Exception) -> Response:
    match error:
        case HTTPException():
            return _response(error.status_code, error.detail, headers=error.headers)
        case RequestValidationError():
            # FastAPI starts each place with "body" or "query".
            return _response(422, _describe({**fault, "loc": fault["loc"][1:]} for fault in error.errors()))
        case ValidationError():
            return _response(422, _describe(error.errors()))
        case NoPolicyError():
            return _response(404, str(error), code="no_policy")
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return _response(status, str(error))
    return _response(500, "The service failed. Its log has the cause.")


def _describe(faults: Iterable[Mapping[str, Any]]) -> str:
    """Names each place but never echoes its value, which may be huge, or NaN."""
    lines = [f"{'.'.join(map(str, fault['loc'])) or 'body'}: {fault['msg']}" for fault in faults]
    return "; ".join(lines[:_FAULTS_SHOWN])


def _response(status: int, detail: str, code: str | None = None, headers: Mapping[str, str] | None = None) -> Response:
    problem = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, code=code or _CODES.get(status, "error")
    )
    return Response(json.dumps(problem.model_dump()), status, headers, MEDIA_TYPE)
