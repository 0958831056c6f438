"""What the console's pages share: their URLs and layout, the selected version, and the period that they cover."""

from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, Query, Request, Response
from fastapi.responses import HTMLResponse

from coat_service.console.queries import MarketHistory, MarketPointers, market_history
from coat_service.console.sessions import csrf_token
from coat_service.pages.earnings import DayRange
from coat_service.pages.rendering import render
from coat_service.wording.results import lag_warnings
from coat_service.worker import ThisWorker
from coat_store.errors import InputError
from coat_store.monitoring.records import MonitorReport
from coat_store.versions.records import VersionChoice, VersionNumber

ROOT = "/console"
COOKIE = "coat_session"
PERIOD_DAYS = (7, 30, 90)
"""The periods on offer. The first page sums every market's days, so a longer one would be slow."""
DEFAULT_DAYS = 30


def link(request: Request, path: str = "", market: MarketPointers | None = None, /, **query: str | int | None) -> str:
    """The URL of a console page or file, under the service's path prefix. Templates call it without `request`.

    It has no scheme or host, which only a proxy knows. Names go in the query, because they may hold any text.
    """
    names = {"product": market.product, "market": market.market} if market else {}
    given = urlencode({name: value for name, value in (names | query).items() if value})
    return f"{request.scope['root_path']}{ROOT}/{path}".removesuffix("/") + (f"?{given}" if given else "")


def page(request: Request, name: str, status: int = 200, /, **values: object) -> HTMLResponse:
    """Render the template `name`, with the values that every page needs."""
    common = {
        "link": partial(link, request),
        "page_name": name,
        "user": (user := getattr(request.state, "user", None)),
        "is_admin": user and user.role == "admin",
        "csrf": csrf_token(request.cookies.get(COOKIE, "")),
    }
    return HTMLResponse(render("coat_service.console", f"{name}.html", **common | values), status)


def _select_version(
    worker: ThisWorker,
    market: str,
    product: str | None = None,
    version: Annotated[VersionNumber | None, Query()] = None,
) -> MarketHistory:
    with worker.store.database.transaction() as session:
        return market_history(session, VersionChoice(market=market, product=product, version=version))


Selected = Annotated[MarketHistory, Depends(_select_version)]


def market_page(request: Request, name: str, selected: MarketHistory, **values: object) -> Response:
    """Render one of a market's pages, with the values that their shared layout needs."""
    return page(request, name, pointers=selected.pointers, history=selected, version=selected.choice.version, **values)


def submitted_reason(request: Request) -> str:
    """The posted form's reason. The console, unlike the API, requires one."""
    reason: str = request.state.form.get("reason", "")
    if not reason.strip():
        raise InputError("The reason is empty, and nothing was changed. Go back and say why, for the audit.")
    return reason


def _period(days: Annotated[int, Query(ge=min(PERIOD_DAYS), le=max(PERIOD_DAYS))] = DEFAULT_DAYS) -> DayRange:
    today = datetime.now(UTC).date()
    return DayRange(today - timedelta(days=days - 1), today)


ChosenPeriod = Annotated[DayRange, Depends(_period)]


def period_values(period: DayRange, report: MonitorReport | None) -> dict[str, object]:
    """The values with which a template offers the other periods, and warns of totals that are behind."""
    return {
        "period": period,
        "period_days": PERIOD_DAYS,
        "days": None if period.length == DEFAULT_DAYS else period.length,
        "lag": lag_warnings(report.counted_until) if report else (),
        "log_alerts": report.alerts if report else (),
    }
