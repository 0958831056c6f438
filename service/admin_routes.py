"""`Admin` over HTTP. Names travel in bodies and queries, never in paths, because they may hold any text."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field

from policy_store.document import Document
from policy_store.policy import Policy
from policy_store.records import (
    MAX_NUMBER,
    AuditPage,
    Catalogue,
    Move,
    Moves,
    Promotion,
    Publication,
    Rollback,
    StoredPolicy,
    VersionChoice,
)
from policy_store.store import Admin
from service.access import BEARER_SCHEME
from service.worker import ThisWorker

MAX_PROMOTIONS = 10_000

router = APIRouter(prefix="/v1/admin", tags=["admin"], dependencies=[Depends(BEARER_SCHEME)])


async def _caller(request: Request, worker: ThisWorker) -> Admin:
    return worker.admin(worker.access.caller(request.scope))


Caller = Annotated[Admin, Depends(_caller)]


class Promotions(Document):
    promotions: tuple[Promotion, ...] = Field(max_length=MAX_PROMOTIONS)


@router.get("/policies")
def list_policies(admin: Caller) -> Catalogue:
    """Every market's versions, and which is live."""
    return admin.catalogue()


@router.post("/policies", status_code=201)
def publish(policy: Policy, admin: Caller) -> Publication:
    """Store a policy as its market's next version. The same content again gives the same version."""
    return admin.publish(policy)


@router.get("/policy")
def show_policy(choice: Annotated[VersionChoice, Query()], admin: Caller) -> StoredPolicy:
    """One version's whole document."""
    return admin.policy(choice)


@router.post("/promotions")
def promote(promotion: Promotion, admin: Caller) -> Move:
    """Make a version live."""
    return admin.promote([promotion])[0]


@router.post("/promotions/batch")
def promote_together(batch: Promotions, admin: Caller) -> Moves:
    """Make several versions live in one transaction: all of them, or none."""
    return Moves(moves=admin.promote(batch.promotions))


@router.post("/rollbacks")
def roll_back(rollback: Rollback, admin: Caller) -> Move:
    """Go back to what was live before. Again goes further back."""
    return admin.rollback(rollback)


@router.get("/audit")
def audit(
    admin: Caller,
    before: Annotated[int | None, Query(ge=1, le=MAX_NUMBER)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> AuditPage:
    """Who did what, when and why."""
    return admin.audit(before, limit)
