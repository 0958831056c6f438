"""The admin API: one FastAPI route for each operation that `Admin` declares."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar

from fastapi import APIRouter, Body, Depends, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from coat_service.http.access import BEARER_SCHEME
from coat_service.worker import ThisWorker, Worker
from coat_store.admin import Admin
from coat_store.operations import ADMIN_PREFIX, AdminRole, Operation


class _AdminApiRoute(APIRoute):
    """A route that checks the token before the body is read. A dependency would run only after it was parsed."""

    role: ClassVar[AdminRole] = "admin"

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def authorise_then_handle(request: Request) -> Response:
            worker: Worker = request.app.state.worker
            header = request.headers.get("authorization", "").encode("latin-1")
            address = request.client.host if request.client else None
            request.state.actor = worker.access.authorise(header, self.role, address)
            return await handle(request)

        return authorise_then_handle


class _PublisherApiRoute(_AdminApiRoute):
    """The same, for an operation that a publisher's token may call too."""

    role = "publisher"


_ROUTE_CLASSES = {route_class.role: route_class for route_class in (_AdminApiRoute, _PublisherApiRoute)}


async def _caller(request: Request, worker: ThisWorker) -> Admin:
    """An `Admin` that acts under the name of the request's token."""
    return worker.admin(request.state.actor)


Caller = Annotated[Admin, Depends(_caller)]


def _endpoint(operation: Operation[..., BaseModel]) -> Callable[..., BaseModel]:
    """The function that FastAPI calls for an operation, annotated so that it parses the request document."""

    def without_request(admin: Caller) -> BaseModel:
        return operation.function(admin)

    def with_request(admin: Caller, document: BaseModel) -> BaseModel:
        return operation.function(admin, document)

    if operation.request_type is None:
        return without_request
    location = Query() if operation.method == "GET" else Body()
    with_request.__annotations__["document"] = Annotated[operation.request_type, location]
    return with_request


async def _forbid_caching(response: Response) -> None:
    response.headers["Cache-Control"] = "no-store"


def _router() -> APIRouter:
    router = APIRouter(prefix=ADMIN_PREFIX, dependencies=[Depends(BEARER_SCHEME)])
    for operation in Admin.operations():
        router.add_api_route(
            operation.path,
            _endpoint(operation),
            methods=[operation.method],
            name=operation.name,
            description=operation.description,
            tags=[operation.role],
            status_code=operation.status,
            response_model=operation.response_type,
            dependencies=[Depends(_forbid_caching)] if operation.secret else [],
            route_class_override=_ROUTE_CLASSES[operation.role],
        )
    return router


router = _router()
