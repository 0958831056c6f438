"""The closed loop on a simulated network, from a fixed table and no log. The replay, demo and benchmark share it.

fixed table -> quotes, varied by flight -> export -> training -> promotion or challenge -> next week's quotes
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
import polars as pl

from coat.replay.booking_engine import BatchRoutes, sell, with_engine_columns
from coat_store.document import Document
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.versions.records import StoredPolicy
from coat_trainer.core.arrays import Floats
from coat_trainer.simulation.network import Network
from coat_trainer.simulation.worlds import best_markups, revenue

CONFIG, TABLE, OFFERS = "coat.toml", "today.csv", "offers"
"""Names in an installation's folder."""
HEADING = "Week  True revenue  At old prices   Change  Exploring cost  Promoted  Live after  Live tables  Of the best"

LiveTables = Mapping[str, StoredPolicy]
"""The live versions, by market."""


class ExplorationSettings(Document):
    """How the loop tries other prices: the values of `--vary`, `--vary-share` and `--challenge`."""

    vary: float = 0.25
    vary_share: float = 0.4
    challenge: float = 0.25


@dataclass(frozen=True)
class LoopDesign:
    """The true demand, size and random seed of a closed loop."""

    network: Network
    weeks: int
    bookings: int
    """The number of bookings each week, on all routes together."""
    seed: int
    """Decides who books, which arm each flight gets, and the draws of who buys."""
    exploration: ExplorationSettings | None
    """None runs the loop with no experiment and no challenger."""
    dated: bool = True
    """Whether training sees the simulated dates. Otherwise it sees the real ones, on which all weeks are one day."""

    def draw_week(self, number: int) -> pl.DataFrame:
        """Draw the bookings of a week, counted from 1. They are the same whatever prices were offered before."""
        seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
        return self.network.draw_bookings(self.bookings, range(number - 1, number), np.random.default_rng(seed))


class LoopWeek(Document):
    """One week of the loop. Revenues are true expected values per booking, over that week's bookings."""

    number: int
    revenue: float
    """At the markups offered, so after the cost of exploring."""
    old_revenue: float
    """At the fixed table's markups."""
    best_revenue: float
    """The oracle's: each booking at its best grid markup, which no rule table quite reaches."""
    live_revenue: float
    """At the markups of the tables that were live during the week."""
    promoted: bool
    """Whether the run that ended the week changed any live table."""
    next_version: int
    """The version that was live after that run in the fixed table's market, which in a network is the catch-all."""
    next_tables: int
    """The number of tables that were live after that run: that one, and those of routes with their own."""
    next_revenue: float
    """At those tables' markups."""


class Installation(Protocol):
    """The steps of the loop that COAT takes, on a folder that holds `CONFIG` and `TABLE`."""

    @property
    def folder(self) -> Path: ...

    def go_live(self) -> None:
        """Import the fixed table, and promote it."""

    def vary(self, exploration: ExplorationSettings, seed: int) -> None:
        """Start varying the live table. A route that later gets its own goes on being varied."""

    def serving(self, week: int) -> AbstractContextManager[BatchRoutes]:
        """The service with the latest prices. When the block ends, all that it was sent is in the quote log."""

    def export(self, since: datetime, out: Path) -> None:
        """Write the offers logged since then to a Parquet file."""

    def retrain(self, week: int, exploration: ExplorationSettings | None) -> None:
        """Train on all of `OFFERS`, refining the live tables, and promote the results or let them challenge."""

    def live(self) -> LiveTables:
        """The live versions."""


def run_loop(design: LoopDesign, installation: Installation) -> Iterator[LoopWeek]:
    """Run the loop in an installation with an empty store, yielding each week once its run is published."""
    world, folder, random = design.network.world, installation.folder, np.random.default_rng(design.seed)
    (folder / CONFIG).write_text(design.network.config_text(), encoding="utf-8")
    design.network.table.write_csv(folder / TABLE)
    (folder / OFFERS).mkdir()
    installation.go_live()
    fixed = live = installation.live()
    (first_market,) = fixed
    if design.exploration:
        installation.vary(design.exploration, design.seed)
    for week in range(1, design.weeks + 1):
        bookings, started = design.draw_week(week), datetime.now(UTC)
        with installation.serving(week) as routes:
            sold = sell(routes, world, bookings, random)
        installation.export(started, file := folder / OFFERS / f"week-{week:02}.parquet")
        simulated_columns = ["booked_on"] if design.dated else []
        with_engine_columns(pl.read_parquet(file, glob=False), sold, *simulated_columns).write_parquet(file)
        installation.retrain(week, design.exploration)
        before, live = live, installation.live()
        yield LoopWeek(
            number=week,
            revenue=revenue(world, bookings, sold["markup"].to_numpy()),
            old_revenue=revenue(world, bookings, live_markups(fixed, bookings)),
            best_revenue=revenue(world, bookings, best_markups(world, bookings)),
            live_revenue=revenue(world, bookings, live_markups(before, bookings)),
            promoted=_versions(live) != _versions(before),
            next_version=live[first_market].version,
            next_tables=len(live),
            next_revenue=revenue(world, bookings, live_markups(live, bookings)),
        )


def live_markups(live: LiveTables, bookings: pl.DataFrame) -> Floats:
    """Return each booking's markup from its route's own table, or else from the catch-all."""
    priced_by = bookings["market"].replace_strict(list(live), list(live), default=CATCH_ALL_MARKET)
    markups = np.empty(bookings.height)
    for market in priced_by.unique():
        rows = priced_by == market
        answers = match_rows(Matcher(live[market].policy), bookings.filter(rows))
        markups[rows.to_numpy()] = answers["quoted_markup"].cast(pl.Float64).to_numpy()
    return markups


def _versions(live: LiveTables) -> dict[str, int]:
    return {market: stored.version for market, stored in live.items()}


class LoopResult(Document):
    """The contents of `loop.json`: the design, and each week."""

    format: Literal[1] = 1
    world: str
    routes: int | None = None
    """None for a single market. Otherwise `world` names the network's shape."""
    bookings: int
    """Each week, as a mean over the routes."""
    seed: int
    exploration: ExplorationSettings
    weeks: tuple[LoopWeek, ...]


def gain_over_old_prices(weeks: Sequence[LoopWeek]) -> float:
    """The relative gain of all weeks together over the fixed table, after the cost of exploring."""
    return sum(week.revenue for week in weeks) / sum(week.old_revenue for week in weeks) - 1


def week_in_words(week: LoopWeek) -> str:
    """Format a week as a row of the table under `HEADING`."""
    promoted, version = "yes" if week.promoted else "no", f"v{week.next_version}"
    return (
        f"{week.number:4}{week.revenue:14.2f}{week.old_revenue:15.2f}{week.revenue / week.old_revenue - 1:+9.1%}"
        f"{1 - week.revenue / week.live_revenue:16.1%}{promoted:>10}{version:>12}{week.next_tables:13}"
        f"{week.next_revenue / week.best_revenue:13.1%}"
    )


def loop_in_words(weeks: Sequence[LoopWeek]) -> str:
    """Format where the loop ended, and what it earned on the way."""
    last = weeks[-1]
    subject = "The live table ends" if last.next_tables == 1 else f"The {last.next_tables} live tables end"
    return (
        f"{subject} at {last.next_revenue / last.best_revenue:.1%} of the best possible revenue, where the "
        f"fixed table earns {last.old_revenue / last.best_revenue:.1%}.\n"
        f"All weeks together, exploring included: {gain_over_old_prices(weeks):+.1%} on the old prices.\n"
        "These are true expected revenues, on a simulated airline."
    )
