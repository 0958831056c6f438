"""Adding the console to an application."""

import asyncio

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from service.console import market, overview, signing_in
from service.console.drawing import ROOT
from service.console.sessions import Sessions
from service.settings import ServiceSettings
from service.worker import Worker

_ASSETS: list[str | tuple[str, str]] = [
    ("service.console", "static"),
    ("service.pages", "static"),
    ("plotly", "package_data"),
]


def mount_console(api: FastAPI, worker: Worker, settings: ServiceSettings) -> None:
    api.state.sessions = Sessions(settings, worker.store.database)
    api.state.drawing_turn = asyncio.Lock()
    routers = signing_in.router, overview.for_publishers, overview.for_admins, market.for_publishers, market.for_admins
    for router in routers:
        api.include_router(router, include_in_schema=False)
    api.mount(f"{ROOT}/static", StaticFiles(packages=_ASSETS))
