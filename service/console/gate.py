"""What every request to the console passes through: its session, its role, its CSRF token and its headers."""

import secrets
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar, NamedTuple
from urllib.parse import parse_qsl

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from policy_store.errors import InputError
from policy_store.store import Admin
from policy_store.tokens import Role
from service.access import require_role
from service.console.drawing import COOKIE, link, page
from service.console.sessions import Sessions, csrf_token
from service.problems import EXPECTED_ERRORS, problem_of
from service.worker import Worker

MAX_FORM_BYTES = 64 * 1024

_HEADERS = {
    # Plotly styles what it draws inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Visitor(NamedTuple):
    name: str
    is_admin: bool


class OpenRoute(APIRoute):
    """Needs no session. A form must still come from one of the console's own pages."""

    role: ClassVar[Role | None] = None

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def admit_then_handle(request: Request) -> Response:
            if self.role and not await _admit(request, self.role):
                wanted = f"{request.url.path}?{request.url.query}" if request.method == "GET" else None
                return RedirectResponse(link("sign-in", then=wanted), 303)
            if request.method == "POST":
                request.state.form = await _read_form(request)
            if request.method == "POST" or self.role is None:
                return await handle(request)
            # Each thread that draws competes with quotes for the interpreter. A change does not wait in this queue.
            async with request.app.state.drawing_turn:
                return await handle(request)

        async def answer(request: Request) -> Response:
            try:
                response = await admit_then_handle(request)
            except (*EXPECTED_ERRORS, ValidationError) as error:
                problem = problem_of(error)
                response = await run_in_threadpool(page, request, "problem", problem["status"], problem=problem)
            response.headers.update(_HEADERS)
            return response

        return answer


class PublisherRoute(OpenRoute):
    role: ClassVar[Role | None] = "publisher"


class AdminRoute(OpenRoute):
    role: ClassVar[Role | None] = "admin"


async def _admit(request: Request, role: Role) -> bool:
    """False without a session. Raises if there is one whose role is too weak."""
    sessions: Sessions = request.app.state.sessions
    cookie = request.cookies.get(COOKIE)
    grant = await run_in_threadpool(sessions.grant, cookie) if cookie else None
    if grant is None:
        return False
    request.state.visitor = Visitor(grant.name, is_admin=grant.role == "admin")
    require_role(grant, role)
    return True


async def _read_form(request: Request) -> dict[str, str]:
    """The fields, less the CSRF token, which must be right."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_FORM_BYTES:
            raise InputError(f"The form is over the limit of {MAX_FORM_BYTES:,} bytes. Write less.")
    form = dict(parse_qsl(body.decode(errors="replace")))
    cookie, given = request.cookies.get(COOKIE), form.pop("csrf", "")
    # A neighbouring subdomain or port can plant a cookie, but cannot make the browser call its form our own.
    foreign = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
    if foreign or not cookie or not secrets.compare_digest(given.encode(), csrf_token(cookie).encode()):
        raise HTTPException(403, "The form is out of date, or came from another site. Load its page and send it again.")
    return form


async def _caller(request: Request) -> Admin:
    worker: Worker = request.app.state.worker
    return worker.admin(request.state.visitor.name)


Caller = Annotated[Admin, Depends(_caller)]
