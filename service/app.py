"""The ASGI application of one worker."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from starlette.types import ASGIApp

from service import admin_routes, problems, public_routes
from service.front import Front
from service.settings import ServiceSettings
from service.worker import Worker


def create_app() -> ASGIApp:
    worker = Worker(ServiceSettings.from_environment())

    @asynccontextmanager
    async def lifespan(_api: FastAPI) -> AsyncIterator[None]:
        with closing(worker.store), worker.follower.following():
            yield

    problem = {
        "description": "A problem",
        "content": {problems.MEDIA_TYPE: {"schema": problems.Problem.model_json_schema()}},
    }
    api = FastAPI(
        title="COAT",
        summary="Upsell prices from readable rule tables.",
        version=version("coat-pricing"),
        lifespan=lifespan,
        redoc_url=None,
        responses={"4XX": problem, "5XX": problem},
        exception_handlers=dict.fromkeys([*problems.EXPECTED_ERRORS, Exception], _answer_with_problem),
    )
    api.state.worker = worker
    api.include_router(public_routes.router)
    api.include_router(admin_routes.router)
    return Front(api, worker)


async def _answer_with_problem(_request: Request, error: Exception) -> Response:
    return problems.problem_response(error)
