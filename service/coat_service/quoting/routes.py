"""The routes for booking engines, load balancers and Prometheus."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from fastapi import APIRouter, Depends, Request, params
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from coat_service.http.access import BEARER_SCHEME
from coat_service.observability.health import SourceName
from coat_service.quoting.messages import OutcomeRequests, QuoteRequest, QuoteRequests
from coat_service.quoting.quoter import Quoter
from coat_service.worker import ThisWorker
from coat_store.quote_log.outcomes import Outcome
from coat_store.versions.records import Role

MAX_QUOTE_BYTES = 64 * 2**10
MAX_BATCH_BYTES = 2**20

router = APIRouter(tags=["operating"])


class EngineRoute(NamedTuple):
    """One of the booking engine's POST routes: its path, body model, handler, success status and size limit."""

    path: str
    body: type[BaseModel]
    handler: Callable[[Any], object]
    status: int
    max_bytes: int


def engine_routes(quoter: Quoter) -> list[EngineRoute]:
    """The booking engine's routes. `RequestMiddleware` serves and `engine_router` documents this one list."""
    return [
        EngineRoute("/v1/quote", QuoteRequest, quoter.quote, 200, MAX_QUOTE_BYTES),
        EngineRoute("/v1/quotes", QuoteRequests, quoter.quotes, 200, MAX_BATCH_BYTES),
        EngineRoute("/v1/outcomes", Outcome, quoter.outcome, 202, MAX_QUOTE_BYTES),
        EngineRoute("/v1/outcomes/batch", OutcomeRequests, quoter.outcomes, 202, MAX_BATCH_BYTES),
    ]


def engine_router(quoter: Quoter) -> APIRouter:
    """The booking engine's routes as a FastAPI router, which puts them in the OpenAPI document."""
    # The middleware takes the exact paths, but the router may accept other spellings.
    engine = APIRouter(tags=["quotes"], dependencies=_requiring("quote"))
    for route in engine_routes(quoter):
        engine.add_api_route(route.path, route.handler, methods=["POST"], status_code=route.status)
    return engine


def _requiring(role: Role) -> list[params.Depends]:
    """The dependencies of a route that needs a token for this role."""

    async def authorise(request: Request, worker: ThisWorker) -> None:
        worker.access.authorise_request(request, role)

    return [Depends(BEARER_SCHEME), Depends(authorise)]


class Liveness(BaseModel):
    """The response of a process that is running."""

    status: Literal["ok"] = "ok"


class Readiness(BaseModel):
    """The state of a worker's snapshot and dependencies."""

    status: Literal["ok", "degraded"] = Field(description="Degraded: it quotes, but something behind it needs care.")
    revision: int
    live_policies: int
    corrupt_policies: int
    source: SourceName | None
    age_seconds: float | None = Field(description="Since the snapshot was last known to equal the database.")
    database_up: bool
    redis_up: bool | None = Field(description="Null where there is no Redis.")
    disk_up: bool
    failing_tasks: list[str] = Field(description="The background tasks whose last run failed, or that are stuck.")


@router.get("/healthz")
async def liveness() -> Liveness:
    """The process is answering."""
    return Liveness()


@router.get("/readyz")
async def readiness(worker: ThisWorker) -> Readiness:
    """503 until this worker has a snapshot. After that it stays ready, since quotes need no database."""
    snapshot, health = worker.sync.snapshot, worker.health()
    healthy = health.database_up and health.redis_up is not False and health.disk_up and not health.corrupt
    failing_tasks = [task.name for task in worker.tasks if not task.healthy]
    return Readiness(
        status="ok" if healthy and not failing_tasks else "degraded",
        revision=snapshot.revision,
        live_policies=sum(map(len, snapshot.tables.values())),
        corrupt_policies=len(health.corrupt),
        failing_tasks=failing_tasks,
        **health._asdict(),
    )


@router.get("/metrics", response_class=PlainTextResponse, dependencies=_requiring("metrics"))
def metrics(worker: ThisWorker) -> PlainTextResponse:
    """Prometheus metrics of all this replica's workers."""
    return PlainTextResponse(generate_latest(worker.metrics), media_type="text/plain; version=0.0.4")
