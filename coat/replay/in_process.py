"""COAT in the replay's own process: the real trainer, store and service worker, with no HTTP between them."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import SecretStr
from sqlalchemy import URL

from coat.admin.release import release_run
from coat.replay.closed_loop import CONFIG, OFFERS, TABLE, ExplorationSettings, LiveTables
from coat_service.quoting.messages import OutcomeRequests, QuoteRequests
from coat_service.settings import ServiceSettings
from coat_service.table_scaler import scale_lazily
from coat_service.worker import Worker
from coat_store.admin import Admin
from coat_store.errors import CoatError
from coat_store.experiments.requests import ExperimentStart
from coat_store.policy.policy import Policy
from coat_store.store import Store
from coat_store.versions.records import VersionChoice
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from coat_store.workflows.release.records import ReleaseTerms
from coat_trainer.config.loader import load_config
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.runs.folder import Run
from coat_trainer.training.fleet import train

_MAX_UNWRITTEN_ROWS = 20_000
"""A week's bookings arrive at once, so the engine pauses at this backlog, well before the quote log drops rows."""
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class WorkerRoutes:
    """The `BatchRoutes` of a running worker."""

    worker: Worker

    def quotes(self, requests: list[Any]) -> list[Any]:
        self.wait_for_log(_MAX_UNWRITTEN_ROWS)
        return self.worker.quoter.quotes(QuoteRequests(requests=requests))["quotes"]

    def outcomes(self, requests: list[Any]) -> list[Any]:
        return asyncio.run(self.worker.quoter.outcomes(OutcomeRequests(requests=requests)))["outcomes"]

    def wait_for_log(self, backlog: int) -> None:
        """Block until at most that many rows wait to be written to the quote log."""
        while self.worker.log_writer.stats().backlog > backlog:
            time.sleep(_POLL_SECONDS)


@dataclass(frozen=True)
class LocalInstallation:
    """The closed loop's `Installation`, by the functions that the commands call."""

    folder: Path
    store: Store
    admin: Admin

    def go_live(self) -> None:
        run = import_table(self.folder / TABLE, load_config(self.folder / CONFIG))
        release_run(self.admin, run, ReleaseTerms(reason="The fixed table"))

    def vary(self, exploration: ExplorationSettings, seed: int) -> None:
        # The loss guard runs by the clock, so with it a seed would not repeat.
        start = ExperimentStart(
            all_markets=True, vary=exploration.vary, vary_share=exploration.vary_share, max_loss="off", seed=seed
        )
        for skipped in self.admin.start_experiment(start).skipped:
            raise CoatError(f"{skipped.market} cannot be varied. {skipped.reason}")

    @contextmanager
    def serving(self, week: int) -> Iterator[WorkerRoutes]:
        routes = WorkerRoutes(Worker(_own_settings(self.folder)))
        with routes.worker.running():
            yield routes
            routes.wait_for_log(0)

    def offers(self, since: datetime) -> pl.DataFrame:
        """The offers logged since then, as text."""
        export = OfferExport(self.store.database, Selection(since=since))
        return pl.DataFrame(list(export.rows()), dict.fromkeys(export.header, pl.String), orient="row")

    def export(self, since: datetime, out: Path) -> None:
        self.offers(since).write_parquet(out)

    def retrain(self, week: int, exploration: ExplorationSettings | None) -> None:
        live = [stored.policy for stored in self.live().values()]
        run = train_week(self.folder, self.folder / OFFERS, week, live, workers=1)
        terms = ReleaseTerms(
            challenge=exploration.challenge if exploration else 0, max_loss="off", reason=f"Week {week}"
        )
        release_run(self.admin, run, terms)

    def live(self) -> LiveTables:
        markets = (each.market for each in self.admin.catalogue().markets if each.live_version)
        return {market: self.admin.policy(VersionChoice(market=market)) for market in markets}


@contextmanager
def local_installation(folder: Path) -> Iterator[LocalInstallation]:
    """Yield an installation whose store is in `folder`."""
    with closing(Store(_own_settings(folder))) as store:
        yield LocalInstallation(folder, store, Admin(store, "replay", scale_lazily))


def _own_settings(folder: Path) -> ServiceSettings:
    """Settings for a store in `folder`. They ignore the environment, so that the user's own store is never touched."""
    url = SecretStr(URL.create("sqlite", database=str(folder / "coat.db")).render_as_string())
    return ServiceSettings.model_construct(database_url=url, state_dir=folder / "coat-state")


def train_week(folder: Path, log: Path, week: int, live: Sequence[Policy], workers: int) -> Run:
    """Train on `log` into the week's run folder, refining the live policies. Raise `CoatError` if a market fails."""
    out = folder / "runs" / f"week-{week:02}"
    run = train(log, load_config(folder / CONFIG), out, workers=workers, refine=live or None)
    for market in run.summary.markets:
        if market.status not in {"trained", "skipped"}:
            raise CoatError(f"Week {week}, {market.market}: training ended as {market.status}. {market.reason}")
    return run
