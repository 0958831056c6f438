"""The console's addresses, and its templates as responses."""

from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse

from service.console.reading import Standing
from service.console.sessions import csrf_token
from service.pages.rendering import render

ROOT = "/console"
COOKIE = "coat_session"


def link(path: str = "", market: Standing | None = None, /, **query: str | int | None) -> str:
    """Names travel in the query, never in the path, because they may hold any text."""
    names = {"product": market.product, "market": market.market} if market else {}
    given = urlencode({name: value for name, value in (names | query).items() if value})
    return f"{ROOT}/{path}".removesuffix("/") + (f"?{given}" if given else "")


def page(request: Request, name: str, status: int = 200, /, **values: object) -> HTMLResponse:
    frame = {
        "link": link,
        "page_name": name,
        "visitor": getattr(request.state, "visitor", None),
        "csrf": csrf_token(request.cookies.get(COOKIE, "")),
    }
    return HTMLResponse(render(f"console_{name}.html", **frame | values), status)
