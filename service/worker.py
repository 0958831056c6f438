"""What one process of the service holds, and how a route gets at it."""

from typing import Annotated

from fastapi import Depends, Request

from policy_store.store import Admin, Store
from service.access import Access
from service.follower import Follower
from service.settings import ServiceSettings


class Worker:
    def __init__(self, settings: ServiceSettings) -> None:
        self.store = Store(settings)
        self.follower = Follower(self.store, settings.poll_seconds)
        self.access = Access(settings)

    def admin(self, actor: str) -> Admin:
        """Refreshes after a move, so the caller's next quote from this worker already shows it."""
        return Admin(self.store, actor, after_move=self.follower.refresh)


async def _this_worker(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker


ThisWorker = Annotated[Worker, Depends(_this_worker)]
