"""The web console at /console, where an analyst reviews the live policies, promotes and rolls back."""

import asyncio

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from coat_service.console import experiment, guards, market, overview  # noqa: F401  Each adds its pages to a router.
from coat_service.console.frame import ROOT
from coat_service.console.sessions import Sessions
from coat_service.settings import ServiceSettings
from coat_service.worker import Worker

_ASSETS: list[str | tuple[str, str]] = [
    ("coat_service.console", "static"),
    ("coat_service.pages", "static"),
    ("plotly", "package_data"),
]


def mount_console(api: FastAPI, worker: Worker, settings: ServiceSettings) -> None:
    """Add the console's routes, static files and shared state to `api`. None of them appears in OpenAPI."""
    api.state.sessions = Sessions(settings, worker.store.database)
    api.state.render_lock = asyncio.Lock()
    api.state.wait_hours = settings.wait_hours
    for router in guards.for_anyone, guards.for_publishers, guards.for_admins:
        api.include_router(router, include_in_schema=False)
    api.mount(f"{ROOT}/static", StaticFiles(packages=_ASSETS))
