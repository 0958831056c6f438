"""The admin API: one FastAPI route for each operation that `Admin` declares."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from coat_service.http.access import BEARER_SCHEME
from coat_service.worker import Worker
from coat_store.admin import Admin
from coat_store.operations import ADMIN_PREFIX, Operation

_OPERATIONS = {operation.name: operation for operation in Admin.operations()}


class _OperationRoute(APIRoute):
    """A route that checks the token before the body is read. A dependency would run only after it was parsed."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, operation = super().get_route_handler(), _OPERATIONS[self.name]

        async def authorise_then_handle(request: Request) -> Response:
            worker: Worker = request.app.state.worker
            request.state.admin = worker.admin(worker.access.authorise_request(request, operation.role))
            response = await handle(request)
            if operation.secret:
                response.headers["Cache-Control"] = "no-store"
            return response

        return authorise_then_handle


def _endpoint(operation: Operation[..., BaseModel]) -> Callable[..., BaseModel]:
    """The function that FastAPI calls for an operation, annotated so that it parses the request document."""

    def without_request(request: Request) -> BaseModel:
        return operation.function(request.state.admin)

    def with_request(request: Request, document: BaseModel) -> BaseModel:
        return operation.function(request.state.admin, document)

    if operation.request_type is None:
        return without_request
    location = Query() if operation.method == "GET" else Body()
    with_request.__annotations__["document"] = Annotated[operation.request_type, location]
    return with_request


router = APIRouter(prefix=ADMIN_PREFIX, dependencies=[Depends(BEARER_SCHEME)], route_class=_OperationRoute)
for operation in _OPERATIONS.values():
    router.add_api_route(
        operation.path,
        _endpoint(operation),
        methods=[operation.method],
        name=operation.name,
        description=operation.description,
        tags=[operation.role],
        status_code=operation.status,
        response_model=operation.response_type,
    )
