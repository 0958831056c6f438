"""Who may use the console: signing in and out, and the route classes that check the session, role and CSRF token."""

import secrets
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from coat_service.console.frame import COOKIE, ROOT, link, page
from coat_service.console.sessions import Sessions, csrf_token, new_cookie
from coat_service.http.access import require_role
from coat_service.http.problems import EXPECTED_ERRORS, problem_of
from coat_service.worker import ThisWorker, Worker
from coat_store.admin import Admin
from coat_store.errors import InputError
from coat_store.versions.records import Role

MAX_FORM_BYTES = 64 * 1024

_HEADERS = {
    # Plotly styles what it draws inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class ConsoleRoute(APIRoute):
    """A console route. It checks a form's CSRF token, renders errors as pages, and sets the security headers.

    It needs no session unless a subclass sets `role`.
    """

    role: ClassVar[Role | None] = None

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def authorise_then_handle(request: Request) -> Response:
            if self.role and not await _authorise(request, self.role):
                return_to = f"{request.url.path}?{request.url.query}" if request.method == "GET" else None
                return RedirectResponse(link(request, "sign-in", then=return_to), 303)
            if request.method == "POST":
                request.state.form = await _read_form(request)
            if request.method == "POST" or self.role is None:
                return await handle(request)
            # Pages render one at a time, because each competes with quotes for the GIL. Changes skip this queue.
            async with request.app.state.render_lock:
                return await handle(request)

        async def answer(request: Request) -> Response:
            try:
                response = await authorise_then_handle(request)
            except (*EXPECTED_ERRORS, ValidationError) as error:
                problem = problem_of(error)
                response = await run_in_threadpool(page, request, "problem", problem["status"], problem=problem)
            response.headers.update(_HEADERS)
            return response

        return answer


class PublisherRoute(ConsoleRoute):
    """A console route that needs a session with the publisher or the admin role."""

    role: ClassVar[Role | None] = "publisher"


class AdminRoute(ConsoleRoute):
    """A console route that needs a session with the admin role."""

    role: ClassVar[Role | None] = "admin"


async def _authorise(request: Request, role: Role) -> bool:
    """Whether the request has a valid session, whose user it records. Raises a 403 if the role is too weak."""
    sessions: Sessions = request.app.state.sessions
    cookie = request.cookies.get(COOKIE)
    grant = await run_in_threadpool(sessions.grant, cookie) if cookie else None
    if grant is None:
        return False
    request.state.user = grant
    require_role(grant, role)
    return True


async def _read_form(request: Request) -> dict[str, str]:
    """The fields of a posted form, less its CSRF token. Raises a 403 if the token is wrong or the form cross-site."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_FORM_BYTES:
            raise InputError(f"The form is over the limit of {MAX_FORM_BYTES:,} bytes. Write less.")
    form = dict(parse_qsl(body.decode(errors="replace")))
    cookie, given = request.cookies.get(COOKIE), form.pop("csrf", "")
    # A sibling subdomain or port can plant a cookie, but cannot forge Sec-Fetch-Site.
    cross_origin = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
    if cross_origin or not cookie or not secrets.compare_digest(given.encode(), csrf_token(cookie).encode()):
        raise HTTPException(403, "The form is out of date, or came from another site. Load its page and send it again.")
    return form


async def _caller(request: Request) -> Admin:
    """An `Admin` that acts under the signed-in user's name."""
    worker: Worker = request.app.state.worker
    return worker.admin(request.state.user.name)


Caller = Annotated[Admin, Depends(_caller)]

for_anyone = APIRouter(prefix=ROOT, route_class=ConsoleRoute)
for_publishers = APIRouter(prefix=ROOT, route_class=PublisherRoute)
for_admins = APIRouter(prefix=ROOT, route_class=AdminRoute)


@for_anyone.get("/sign-in")
def sign_in_form(request: Request, then: str = "") -> Response:
    """The sign-in page. `then` is the page to go to afterwards."""
    cookie = request.cookies.get(COOKIE) or new_cookie()
    return _with_cookie(request, page(request, "sign_in", then=then, fault=None, csrf=csrf_token(cookie)), cookie)


@for_anyone.post("/sign-in")
async def sign_in(request: Request, worker: ThisWorker) -> Response:
    """Check the submitted token, start a session and redirect.

    It runs on the event loop, like every other caller of `Access`, whose count of failures takes no lock.
    """
    token, then = request.state.form.get("token", "").strip().encode(), request.state.form.get("then", "")
    try:
        worker.access.authorise(b"Bearer " + token, "publisher", request.client.host if request.client else None)
    except HTTPException as refusal:
        fault = "The token is wrong or revoked. Check it, and try again." if refusal.status_code == 401 else None
        return page(request, "sign_in", refusal.status_code, then=then, fault=fault or refusal.detail)
    sessions: Sessions = request.app.state.sessions
    destination = then if then.startswith(link(request)) else link(request)
    return _with_cookie(request, RedirectResponse(destination, 303), await run_in_threadpool(sessions.start, token))


@for_anyone.post("/sign-out")
def sign_out(request: Request) -> Response:
    """End the session and replace the cookie."""
    sessions: Sessions = request.app.state.sessions
    sessions.end(request.cookies[COOKIE])
    return _with_cookie(request, RedirectResponse(link(request, "sign-in"), 303), new_cookie())


def _with_cookie(request: Request, response: Response, cookie: str) -> Response:
    """The response, with the session cookie set if it has changed."""
    # TLS ends at a proxy, so only the browser's own Origin or the proxy's header can tell of it.
    secure = any(request.headers.get(name, "").startswith("https") for name in ("origin", "x-forwarded-proto"))
    if cookie != request.cookies.get(COOKIE):
        # Lax lets a colleague's link open signed in, and no GET changes anything.
        response.set_cookie(COOKIE, cookie, path=link(request), httponly=True, samesite="lax", secure=secure)
    return response
