"""The routes for booking engines and load balancers."""

from typing import Literal

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel

from service import quotes
from service.access import BEARER_SCHEME
from service.front import QUOTE_PATH
from service.quotes import Quote, QuoteRequest
from service.worker import ThisWorker

router = APIRouter()


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    revision: int
    live_policies: int


# `Front` answers this path first, by the same steps. Declaring it here puts it in the OpenAPI document.
@router.post(QUOTE_PATH, tags=["quotes"], dependencies=[Depends(BEARER_SCHEME)])
async def quote(body: QuoteRequest, request: Request, worker: ThisWorker) -> Quote:
    """Price one booking. A token is needed unless the service is on loopback or `COAT_QUOTE_AUTH` is `open`."""
    worker.access.check_quote(request.scope)
    return quotes.quote(worker.follower.snapshot, body)


@router.get("/healthz", tags=["health"])
async def health() -> Health:
    """The process is answering."""
    return Health()


@router.get("/readyz", tags=["health"])
async def readiness(worker: ThisWorker) -> Readiness:
    """503 until this worker has loaded what is live. After that it stays ready, since quotes need no database."""
    snapshot = worker.follower.snapshot
    return Readiness(revision=snapshot.revision, live_policies=sum(map(len, snapshot.tables.values())))
