"""The pages about every market: the fleet and the audit."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from policy_store.errors import CorruptVersionError
from policy_store.records import MAX_NUMBER, VersionChoice
from policy_store.store import Admin
from service.console import reading
from service.console.drawing import ROOT, link, page
from service.console.gate import AdminRoute, Caller, PublisherRoute
from service.console.reading import PAGE_SIZE, Standing, Traffic
from service.pages.fleet import FleetRow, money_gain
from service.worker import ThisWorker

for_publishers = APIRouter(prefix=ROOT, route_class=PublisherRoute)
for_admins = APIRouter(prefix=ROOT, route_class=AdminRoute)


@for_publishers.get("")
def fleet(
    request: Request,
    admin: Caller,
    worker: ThisWorker,
    search: Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$")] = "",
    number: Annotated[int, Query(alias="page", ge=1, le=MAX_NUMBER // PAGE_SIZE)] = 1,
) -> Response:
    with worker.store.database.transaction() as session:
        markets, total = reading.fleet_page(session, search, number)
        traffic = reading.recent_traffic(session, markets)
    return page(
        request,
        "fleet",
        rows=[_row(admin, market, traffic[market]) for market in markets],
        total=total,
        search=search,
        number=number,
        pages=-(-total // PAGE_SIZE),
        recent_hours=reading.RECENT_HOURS,
        recent_quotes=reading.RECENT_QUOTES,
    )


@for_admins.get("/audit")
def audit(
    request: Request, admin: Caller, before: Annotated[int | None, Query(ge=1, le=MAX_NUMBER)] = None
) -> Response:
    return page(request, "audit", audit=admin.audit(before, PAGE_SIZE), before=before)


def _row(admin: Admin, market: Standing, traffic: Traffic) -> FleetRow:
    """With the evidence of the live version, or else of the newest."""
    notes = [market.product]
    if market.shadow:
        notes.append(f"version {market.shadow} in shadow")
    if market.live and market.newest not in {market.live, market.shadow}:
        notes.append(f"version {market.newest} is newer")
    row = FleetRow(
        market.market,
        link("market", market),
        detail=" · ".join(notes),
        live=f"Version {market.live}" if market.live else None,
        default_share=traffic.defaults / traffic.quotes if traffic.quotes else None,
    )
    choice = VersionChoice(product=market.product, market=market.market, version=market.live or market.newest)
    try:
        policy = admin.policy(choice).policy
    except CorruptVersionError as error:
        return replace(row, status="Damaged", warnings=[str(error)])
    row = replace(row, rules=len(policy.rules))
    if (evidence := policy.evidence) is None:
        return row
    return replace(
        row,
        offers=evidence.rows,
        uplift=evidence.uplift,
        gain=money_gain(policy),
        recommendation=evidence.recommendation,
        warnings=evidence.warnings,
    )
