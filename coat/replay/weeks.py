"""A pilot on the simulated airline, week by week: train, publish, promote, quote, log, and train again."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import SecretStr
from sqlalchemy import URL

from coat.admin.release import release
from coat.replay.engine import sell_live
from policy_store.document import Document
from policy_store.errors import CoatError
from policy_store.policy import Policy
from policy_store.store import Admin, Store
from service.settings import ServiceSettings
from trainer.config.loading import load_config
from trainer.simulation.bookings import FIRST_DAY
from trainer.simulation.logs import config_text, draw_log
from trainer.simulation.network import draw_network
from trainer.simulation.truth import Score, score
from trainer.simulation.worlds import WORLDS, World
from trainer.training import train

CONFIG, OFFERS = "coat.toml", "offers"
_CONFIG_TEXT = (
    config_text(WORLDS["smooth"]).replace("[demand]\n", "[demand]\ntime_budget = 0\n")
    + "\n[rules]\nmax_rules = 12\nmax_conditions = 3\nmin_bookings = 100\n"
)


@dataclass(frozen=True)
class Design:
    test_markets: int
    control_markets: int
    old_weeks: int
    live_weeks: int
    bookings: int
    """In each market, each week."""
    seed: int

    @property
    def tests(self) -> list[str]:
        return [f"test-{number + 1:02}" for number in range(self.test_markets)]

    @property
    def controls(self) -> list[str]:
        return [f"control-{number + 1:02}" for number in range(self.control_markets)]

    @property
    def start(self) -> date:
        return FIRST_DAY + timedelta(weeks=self.old_weeks)


class MarketWeek(Document):
    """Revenues are true expectations for each booking, free of the luck of who accepts."""

    market: str
    version: int | None
    """The live one. None while the market is on its old prices."""
    promoted: bool
    revenue: float
    old_revenue: float
    """What the old prices would have earned from the same bookings."""
    best_revenue: float
    """At each booking's own best markup on the grid, which no rule table quite reaches."""


class Week(Document):
    number: int
    markets: tuple[MarketWeek, ...]
    """The test markets."""

    @property
    def revenue(self) -> float:
        return float(np.mean([market.revenue for market in self.markets]))

    @property
    def old_revenue(self) -> float:
        return float(np.mean([market.old_revenue for market in self.markets]))

    @property
    def best_revenue(self) -> float:
        return float(np.mean([market.best_revenue for market in self.markets]))


def play(design: Design, folder: Path, workers: int) -> Iterator[Week]:
    """Each live week as it ends. The folder gains the config, the store, each week's run, and the offer log."""
    markets, weeks = [*design.tests, *design.controls], design.old_weeks + design.live_weeks
    # Two streams, so that what is promoted changes neither who books nor anything in the control markets.
    airline, buyers = np.random.default_rng(design.seed).spawn(2)
    worlds = dict(zip(markets, draw_network(len(markets), weeks, airline), strict=True))
    (folder / CONFIG).write_text(_CONFIG_TEXT, encoding="utf-8")
    # Built without reading the environment, so that the user's own store is never touched.
    url = SecretStr(URL.create("sqlite", database=str(folder / "coat.db")).render_as_string())
    settings = ServiceSettings.model_construct(database_url=url, state_dir=folder / "coat-state")
    live: dict[str, Policy] = {}
    with closing(Store(settings)) as store:
        admin = Admin(store, "replay")
        for week in range(weeks):
            offers = old = _at_old_prices(worlds, week, design.bookings, airline)
            if week >= design.old_weeks:
                promoted = _retrain(folder, week, live, admin, workers)
                live |= promoted
                if live:
                    is_live = pl.col("market").is_in(list(live))
                    sold = sell_live(old.filter(is_live), worlds, settings, store.database, buyers)
                    offers = pl.concat([sold, old.filter(~is_live)])
                versions = {each.market: each.live_version for each in admin.catalogue().markets}
                truths = (
                    MarketWeek(
                        market=market,
                        version=versions.get(market),
                        promoted=market in promoted,
                        **asdict(_truth(worlds[market], old.filter(market=market), offers.filter(market=market))),
                    )
                    for market in design.tests
                )
                yield Week(number=week + 1, markets=tuple(truths))
            _keep(offers, design, folder, week)


def _at_old_prices(worlds: Mapping[str, World], week: int, bookings: int, random: np.random.Generator) -> pl.DataFrame:
    logs = (
        draw_log(world, bookings, seed=int(random.integers(2**63)), markets=[market], weeks=range(week, week + 1))
        for market, world in worlds.items()
    )
    return pl.concat(logs).drop("offer_chance")


def _retrain(folder: Path, week: int, live: Mapping[str, Policy], admin: Admin, workers: int) -> dict[str, Policy]:
    """Train on all that the test markets have logged, and return the policies that this made live."""
    log, out = folder / OFFERS / "test", folder / "runs" / f"week-{week + 1:02}"
    run = train(log, load_config(folder / CONFIG), out, workers=workers, refine=list(live.values()) or None)
    for market in run.summary.markets:
        if market.status not in {"trained", "skipped"}:
            raise CoatError(f"Week {week + 1}, {market.market}: training ended as {market.status}. {market.reason}")
    released = release(admin, run.policies, promote=True, force=False, reason=f"Week {week + 1}").policies
    pairs = zip(run.policies, released, strict=True)
    return {policy.market: policy for policy, outcome in pairs if outcome.promotion == "promoted"}


def _truth(world: World, old: pl.DataFrame, offers: pl.DataFrame) -> Score:
    """Both hold the same bookings in the same order."""
    return score(world, old, offers["markup"].to_numpy())


def _keep(offers: pl.DataFrame, design: Design, folder: Path, week: int) -> None:
    for group, markets in ("test", design.tests), ("control", design.controls):
        file = folder / OFFERS / group / f"week-{week + 1:02}.parquet"
        offers.filter(pl.col("market").is_in(markets)).write_parquet(file, mkdir=True)
