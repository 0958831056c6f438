"""The ASGI application of one worker."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from pydantic import TypeAdapter
from starlette.types import ASGIApp

from coat_service import admin_api
from coat_service.console import mount_console
from coat_service.http import problems
from coat_service.http.middleware import RequestMiddleware
from coat_service.quoting import routes as public_routes
from coat_service.settings import ServiceSettings
from coat_service.worker import Worker
from coat_store.gc_tuning import tune_garbage_collector


def create_app() -> ASGIApp:
    """Build one worker's application from the environment's settings. Uvicorn calls this in each process."""
    _stop_with_supervisor()
    settings = ServiceSettings.from_environment()
    worker = Worker(settings)

    @asynccontextmanager
    async def lifespan(_api: FastAPI) -> AsyncIterator[None]:
        with worker.running():
            # Freeze what is loaded, or every full collection would scan the libraries and tables while quotes wait.
            gc.collect()
            gc.freeze()
            tune_garbage_collector()  # Quotes that wait for the log would be rescanned too.
            yield

    schema = TypeAdapter(problems.Problem).json_schema()
    problem = {"description": "A problem", "content": {problems.MEDIA_TYPE: {"schema": schema}}}
    api = FastAPIOffline(
        title="COAT",
        summary="Upsell prices from readable rule tables.",
        version=version("coat-pricing"),
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,  # Its redirects name a scheme and a host, which only the proxy knows.
        responses={"4XX": problem, "5XX": problem},
        exception_handlers=dict.fromkeys([*problems.EXPECTED_ERRORS, Exception], _handle_error),
    )
    api.state.worker = worker
    api.include_router(public_routes.engine_router(worker.quoter))
    api.include_router(public_routes.router)
    api.include_router(admin_api.router)
    mount_console(api, worker, settings)
    return RequestMiddleware(api, worker, settings.path_prefix)


def _stop_with_supervisor() -> None:
    """Stop in good order when the supervising process ends, even by `kill -9`, so that no orphan keeps the port."""
    if supervisor := multiprocessing.parent_process():

        def watch() -> None:
            supervisor.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=watch, name="supervisor_watch", daemon=True).start()


async def _handle_error(_request: Request, error: Exception) -> Response:
    return problems.problem_response(error)
