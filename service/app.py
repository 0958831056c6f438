"""The ASGI application of one worker."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from pydantic import TypeAdapter
from starlette.types import ASGIApp

from policy_store.collector import collect_seldom
from service import admin_routes, problems, public_routes
from service.console.mounting import mount_console
from service.front import Front
from service.settings import ServiceSettings
from service.worker import Worker


def create_app() -> ASGIApp:
    settings = ServiceSettings.from_environment()
    worker = Worker(settings)

    @asynccontextmanager
    async def lifespan(_api: FastAPI) -> AsyncIterator[None]:
        with worker.running():
            # Or every full collection would walk the libraries and all the tables, while quotes wait.
            gc.collect()
            gc.freeze()
            collect_seldom()  # Quotes that wait for the log would be walked again and again too.
            yield

    schema = TypeAdapter(problems.Problem).json_schema()
    problem = {"description": "A problem", "content": {problems.MEDIA_TYPE: {"schema": schema}}}
    api = FastAPIOffline(
        title="COAT",
        summary="Upsell prices from readable rule tables.",
        version=version("coat-pricing"),
        lifespan=lifespan,
        redoc_url=None,
        responses={"4XX": problem, "5XX": problem},
        exception_handlers=dict.fromkeys([*problems.EXPECTED_ERRORS, Exception], _answer_with_problem),
    )
    api.state.worker = worker
    api.include_router(public_routes.engine_router(worker.quoter))
    api.include_router(public_routes.router)
    api.include_router(admin_routes.router)
    mount_console(api, worker, settings)
    return Front(api, worker)


async def _answer_with_problem(_request: Request, error: Exception) -> Response:
    return problems.problem_response(error)
