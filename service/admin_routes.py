"""`Admin` over HTTP. Names travel in bodies and queries, never in paths, because they may hold any text."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field

from policy_store.diff import VersionDiff
from policy_store.document import Document
from policy_store.policy import Policy
from policy_store.quote_log.shadow_results import ShadowResults
from policy_store.records import (
    MAX_AUDIT_PAGE,
    MAX_NUMBER,
    AuditPage,
    Catalogue,
    DiffChoice,
    LiveVersions,
    MarketChange,
    MarketChoice,
    Moment,
    Move,
    Moves,
    NewToken,
    Promotion,
    Publication,
    Rollback,
    ShadowStart,
    StoredPolicy,
    Token,
    TokenChoice,
    TokenRequest,
    Tokens,
    VersionChoice,
)
from policy_store.store import Admin
from policy_store.tokens import Role
from service.access import BEARER_SCHEME
from service.worker import ThisWorker, Worker

MAX_CHANGES = 10_000


class _AdminRoute(APIRoute):
    """Checks the token before the body is read. A dependency would run only after it had been parsed."""

    role: ClassVar[Role] = "admin"

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def authorise_then_handle(request: Request) -> Response:
            worker: Worker = request.app.state.worker
            header = request.headers.get("authorization", "").encode("latin-1")
            address = request.client.host if request.client else None
            request.state.actor = worker.access.authorise(header, self.role, address)
            return await handle(request)

        return authorise_then_handle


class _PublisherRoute(_AdminRoute):
    role = "publisher"


async def _caller(request: Request, worker: ThisWorker) -> Admin:
    return worker.admin(request.state.actor)


Caller = Annotated[Admin, Depends(_caller)]


class Promotions(Document):
    promotions: tuple[Promotion, ...] = Field(max_length=MAX_CHANGES)


class Rollbacks(Document):
    rollbacks: tuple[Rollback, ...] = Field(max_length=MAX_CHANGES)


for_publishers = APIRouter(route_class=_PublisherRoute, tags=["publisher"])
for_admins = APIRouter(route_class=_AdminRoute, tags=["admin"])


@for_publishers.get("/policies")
def list_policies(admin: Caller) -> Catalogue:
    """Every market's versions, and which is live."""
    return admin.catalogue()


@for_publishers.post("/policies", status_code=201)
def publish(policy: Policy, admin: Caller) -> Publication:
    """Store a policy as its market's next version. The same content again gives the same version."""
    return admin.publish(policy)


@for_publishers.get("/policy")
def show_policy(choice: Annotated[VersionChoice, Query()], admin: Caller) -> StoredPolicy:
    """One version's whole document."""
    return admin.policy(choice)


@for_publishers.get("/diff")
def diff(choice: Annotated[DiffChoice, Query()], admin: Caller) -> VersionDiff:
    """Which bookings get dearer or cheaper from one version to another."""
    return admin.diff(choice)


@for_admins.post("/promotions")
def promote(promotion: Promotion, admin: Caller) -> Move:
    """Make a version live."""
    return admin.promote([promotion])[0]


@for_admins.post("/promotions/batch")
def promote_together(batch: Promotions, admin: Caller) -> Moves:
    """Make several versions live in one transaction: all of them, or none."""
    return Moves(moves=admin.promote(batch.promotions))


@for_admins.post("/rollbacks")
def roll_back(rollback: Rollback, admin: Caller) -> Move:
    """Go back to what was live before. Again goes further back."""
    return admin.rollback([rollback])[0]


@for_admins.post("/rollbacks/batch")
def roll_back_together(batch: Rollbacks, admin: Caller) -> Moves:
    """Roll several markets back in one transaction: all of them, or none."""
    return Moves(moves=admin.rollback(batch.rollbacks))


@for_admins.post("/retirements")
def retire(change: MarketChange, admin: Caller) -> Move:
    """Leave a market with no live version, so that the catch-all answers for it."""
    return admin.retire(change)


@for_admins.post("/shadow/start")
def start_shadow(start: ShadowStart, admin: Caller) -> Move:
    """Price and log a version beside the live one, without showing it to anyone."""
    return admin.start_shadow(start)


@for_admins.post("/shadow/stop")
def stop_shadow(change: MarketChange, admin: Caller) -> Move:
    """End a market's shadow. Its results are kept."""
    return admin.stop_shadow(change)


@for_admins.get("/shadow")
def shadow_results(choice: Annotated[MarketChoice, Query()], admin: Caller) -> ShadowResults:
    """How the shadow's markups compared with the live ones."""
    return admin.shadow_results(choice)


@for_admins.get("/live")
def live_at(moment: Annotated[Moment, Query()], admin: Caller) -> LiveVersions:
    """What was live at a given time."""
    return admin.live_at(moment)


@for_admins.get("/tokens")
def list_tokens(admin: Caller) -> Tokens:
    """Every stored token's name and role, revoked ones included."""
    return admin.tokens()


@for_admins.post("/tokens", status_code=201)
def create_token(token: TokenRequest, admin: Caller, response: Response) -> NewToken:
    """Make a token. Its secret is given only in this answer."""
    response.headers["Cache-Control"] = "no-store"
    return admin.create_token(token)


@for_admins.post("/tokens/revocations")
def revoke_token(choice: TokenChoice, admin: Caller) -> Token:
    """Stop a token from working. Safe to repeat."""
    return admin.revoke_token(choice)


@for_admins.get("/audit")
def audit(
    admin: Caller,
    before: Annotated[int | None, Query(ge=1, le=MAX_NUMBER)] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_AUDIT_PAGE)] = 100,
) -> AuditPage:
    """Who did what, when and why."""
    return admin.audit(before, limit)


router = APIRouter(prefix="/v1/admin", dependencies=[Depends(BEARER_SCHEME)])
router.include_router(for_publishers)
router.include_router(for_admins)
