"""The console's pages that cover all markets: the first page, and the audit."""

from collections.abc import Collection, Sequence
from typing import Annotated, NamedTuple, get_args

from fastapi import Query, Request, Response
from pydantic import BaseModel, Field

from coat_service.console.frame import ChosenPeriod, page, period_values
from coat_service.console.guards import Caller, for_admins, for_publishers
from coat_service.console.queries import (
    PAGE_SIZE,
    MarketPointers,
    all_markets,
    markets_in_experiments,
    policy_headlines,
)
from coat_service.pages.earnings import fleet_chart
from coat_service.worker import ThisWorker
from coat_store.experiments.results.records import ExperimentResults, MarketResults, ResultsQuery
from coat_store.monitoring.records import Alert, AlertCode, MarketFigures, MonitorQuery, MonitorReport
from coat_store.text.values import value_key
from coat_store.versions.records import MAX_NUMBER, AuditQuery

_QUICK_EXPERIMENTS = 200
"""With more running, their results wait for a click, since each takes about a millisecond to work out."""


class ListedMarket(NamedTuple):
    """A market with its figures, which it lacks if it is neither live nor quoted."""

    pointers: MarketPointers
    figures: MarketFigures | None
    experimenting: bool
    experiment: MarketResults | None
    """The results of the one that is running, if they were read."""

    @property
    def alerts(self) -> Sequence[Alert]:
        return self.figures.alerts if self.figures else ()


class AlertGroup(NamedTuple):
    """The markets that have one kind of alert, and the alert of the first. One fault often strikes hundreds."""

    example: Alert
    markets: list[ListedMarket]


def ranked_markets(
    markets: Sequence[MarketPointers],
    report: MonitorReport | None,
    experimenting: Collection[tuple[str, str]],
    experiments: ExperimentResults | None,
) -> list[ListedMarket]:
    """The markets with alerts and then the rest, each with the most quoted first. Ties keep their order."""
    # A market that has changed currency has several entries, of which the first is current.
    figures = {(each.product, each.market): each for each in reversed(report.markets if report else ())}
    latest = experiments.markets if experiments else ()
    running = {(each.product, each.market): each for each in latest if each.status == "running"}
    listed = (
        ListedMarket(each, figures.get(each[:2]), each[:2] in experimenting, running.get(each[:2])) for each in markets
    )
    return sorted(listed, key=lambda each: (not each.alerts, -each.figures.quotes if each.figures else 0))


def matching(
    markets: Sequence[ListedMarket], search: str, code: AlertCode | None, *, experimenting: bool
) -> list[ListedMarket]:
    """The markets whose names contain `search`, and which have that alert or an experiment, if either is asked for."""
    wanted = value_key(search)
    return [
        each
        for each in markets
        if wanted in value_key(each.pointers.market)
        and code in {None, *(alert.code for alert in each.alerts)}
        and (each.experimenting or not experimenting)
    ]


def alert_groups(markets: Sequence[ListedMarket]) -> list[AlertGroup]:
    """A group for each kind of alert that any market has."""
    groups: dict[AlertCode, AlertGroup] = {}
    for market in markets:
        for alert in market.alerts:
            groups.setdefault(alert.code, AlertGroup(alert, [])).markets.append(market)
    return [groups[code] for code in get_args(AlertCode) if code in groups]


class FleetQuery(BaseModel):
    """The currency that the first page charts, and the markets that it lists."""

    currency: str = ""
    search: str = Field("", max_length=200, pattern=r"^[^\x00]*$")
    alert: AlertCode | None = None
    experimenting: bool = False
    page: int = Field(1, ge=1, le=MAX_NUMBER // PAGE_SIZE)


@for_publishers.get("")
def fleet(
    request: Request, admin: Caller, worker: ThisWorker, period: ChosenPeriod, query: Annotated[FleetQuery, Query()]
) -> Response:
    """The first page: what the fleet earns, what is wrong, and a searchable list of markets.

    The monitor is for admins, so a publisher gets only the list.
    """
    whole_fleet = MonitorQuery(since=period.start, wait_hours=request.app.state.wait_hours)
    report = admin.monitor(whole_fleet) if request.state.user.role == "admin" else None
    with worker.store.database.transaction() as session:
        experimenting = markets_in_experiments(session) if report else set()
    with_results = experimenting and (query.experimenting or len(experimenting) <= _QUICK_EXPERIMENTS)
    experiments = admin.experiment_results(ResultsQuery()) if with_results else None
    with worker.store.database.transaction() as session:
        markets = ranked_markets(all_markets(session), report, experimenting, experiments)
        found = matching(markets, query.search, query.alert, experimenting=query.experimenting)
        pages = -(-len(found) // PAGE_SIZE)
        number = max(min(query.page, pages), 1)
        shown = found[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
        headlines = policy_headlines(session, [each.pointers for each in shown])
    currencies = sorted(report.fleet if report else (), key=lambda each: -each.quotes)
    charted = min(currencies, key=lambda each: each.currency != query.currency, default=None)
    return page(
        request,
        "markets",
        **period_values(period, report),
        query=query,
        currencies=currencies,
        charted=charted,
        chart=charted and fleet_chart(charted, period),
        markets=markets,
        pooled=experiments.fleet if experiments else (),
        alert_groups=alert_groups(markets),
        rows=list(zip(shown, headlines, strict=True)),
        found=len(found),
        number=number,
        pages=pages,
    )


@for_admins.get("/audit")
def audit(
    request: Request, admin: Caller, before: Annotated[int | None, Query(ge=1, le=MAX_NUMBER)] = None
) -> Response:
    """One page of the audit, newest first."""
    return page(request, "audit", audit=admin.audit(AuditQuery(before=before, limit=PAGE_SIZE)), before=before)
