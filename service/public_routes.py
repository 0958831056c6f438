"""The routes for booking engines, load balancers and Prometheus."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from service.access import BEARER_SCHEME
from service.health import SourceName
from service.messages import Outcome, QuoteRequest, QuoteRequests
from service.quotes import Quoter
from service.worker import ThisWorker

MAX_QUOTE_BYTES = 64 * 2**10
MAX_BATCH_BYTES = 2**20

router = APIRouter(tags=["operating"])


class EngineCall(NamedTuple):
    path: str
    body: type[BaseModel]
    answer: Callable[[Any], object]
    status: int
    max_bytes: int


def engine_calls(quoter: Quoter) -> list[EngineCall]:
    """`Front` answers these, and `engine_router` describes them, so the two cannot drift apart."""
    return [
        EngineCall("/v1/quote", QuoteRequest, quoter.quote, 200, MAX_QUOTE_BYTES),
        EngineCall("/v1/quotes", QuoteRequests, quoter.quotes, 200, MAX_BATCH_BYTES),
        EngineCall("/v1/outcomes", Outcome, quoter.outcome, 202, MAX_QUOTE_BYTES),
    ]


def engine_router(quoter: Quoter) -> APIRouter:
    engine = APIRouter(tags=["quotes"], dependencies=[Depends(BEARER_SCHEME), Depends(_may_quote)])
    for call in engine_calls(quoter):
        engine.add_api_route(call.path, call.answer, methods=["POST"], status_code=call.status)
    return engine


async def _may_quote(request: Request, worker: ThisWorker) -> None:
    """`Front` takes the exact paths, but the router's patterns may accept other spellings of them."""
    address = request.client.host if request.client else None
    worker.access.authorise(request.headers.get("authorization"), "quote", address)


class Liveness(BaseModel):
    status: Literal["ok"] = "ok"


class Readiness(BaseModel):
    status: Literal["ok", "degraded"] = Field(description="Degraded: it quotes, but something behind it needs care.")
    revision: int
    live_policies: int
    corrupt_policies: int
    source: SourceName | None
    age_seconds: float | None = Field(description="Since the snapshot was last known to equal the database.")
    database_up: bool
    redis_up: bool | None = Field(description="Null where there is no Redis.")
    disk_up: bool


@router.get("/healthz")
async def liveness() -> Liveness:
    """The process is answering."""
    return Liveness()


@router.get("/readyz")
async def readiness(worker: ThisWorker) -> Readiness:
    """503 until this worker has a snapshot. After that it stays ready, since quotes need no database."""
    snapshot, health = worker.follower.snapshot, worker.follower.health()
    well = health.database_up and health.redis_up is not False and health.disk_up and not health.corrupt
    return Readiness(
        status="ok" if well else "degraded",
        revision=snapshot.revision,
        live_policies=sum(map(len, snapshot.tables.values())),
        corrupt_policies=len(health.corrupt),
        source=health.source,
        age_seconds=health.age_seconds,
        database_up=health.database_up,
        redis_up=health.redis_up,
        disk_up=health.disk_up,
    )


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(worker: ThisWorker) -> PlainTextResponse:
    """Prometheus metrics of all this replica's workers."""
    return PlainTextResponse(worker.metrics.exposition(), media_type="text/plain; version=0.0.4")
