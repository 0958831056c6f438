"""The paper's pilot on a simulated airline, with its synthetic control estimate beside the true effect."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from coat.admin.release import release_run
from coat.replay.booking_engine import sell, with_engine_columns
from coat.replay.closed_loop import CONFIG, OFFERS
from coat.replay.in_process import LocalInstallation, local_installation, train_week
from coat_store.admin import Admin
from coat_store.document import Document
from coat_store.policy.policy import Policy
from coat_store.workflows.release.records import ReleaseTerms
from coat_trainer.config.loader import load_config
from coat_trainer.pilot.effect import measure_pilot
from coat_trainer.pilot.panel_reader import weekly_panel
from coat_trainer.pilot.result import PilotResult, effect_in_words
from coat_trainer.simulation.bookings import FIRST_DAY, FLIGHT
from coat_trainer.simulation.logs import draw_log, quick_config_text
from coat_trainer.simulation.worlds import WORLDS, Score, World, draw_network, score

HEADING = "Week  Live tables  Promoted  True revenue  At old prices   Change  Of the best"


@dataclass(frozen=True)
class ReplayDesign:
    """The size of a simulated pilot, and its random seed."""

    test_markets: int
    control_markets: int
    old_weeks: int
    live_weeks: int
    bookings: int
    """The number of bookings in each market each week."""
    seed: int

    @property
    def tests(self) -> list[str]:
        return [f"test-{number + 1:02}" for number in range(self.test_markets)]

    @property
    def controls(self) -> list[str]:
        return [f"control-{number + 1:02}" for number in range(self.control_markets)]

    @property
    def start(self) -> date:
        """The first day of the first live week."""
        return FIRST_DAY + timedelta(weeks=self.old_weeks)


class MarketWeek(Document):
    """One test market in one live week. Revenues are true expected values per booking, with no sampling noise."""

    market: str
    version: int | None
    """The live version, or None while the market is on its old prices."""
    promoted: bool
    revenue: float
    old_revenue: float
    """What the old prices would have earned from the same bookings."""
    best_revenue: float
    """The oracle's: each booking at its best grid markup, which no rule table quite reaches."""


class Week(Document):
    """One live week."""

    number: int
    markets: tuple[MarketWeek, ...]
    """The test markets."""

    @property
    def mean(self) -> Score:
        """The unweighted mean over the test markets."""
        revenues = [(each.revenue, each.old_revenue, each.best_revenue) for each in self.markets]
        return Score(*(float(np.mean(column)) for column in zip(*revenues, strict=True)))


def simulate_weeks(design: ReplayDesign, folder: Path, workers: int) -> Iterator[Week]:
    """Simulate the pilot, yielding each live week as it ends.

    The config, the store, each week's run and the offer log are written to `folder`.
    """
    markets, weeks = [*design.tests, *design.controls], design.old_weeks + design.live_weeks
    # Separate random streams, so that a promotion changes neither the bookings nor the control markets.
    airline_random, purchase_random = np.random.default_rng(design.seed).spawn(2)
    worlds = dict(zip(markets, draw_network(len(markets), weeks, airline_random), strict=True))
    (folder / CONFIG).write_text(quick_config_text(WORLDS["smooth"]), encoding="utf-8")
    live: dict[str, Policy] = {}
    with local_installation(folder) as installation:
        for week in range(weeks):
            offers = old = _at_old_prices(worlds, week, design.bookings, airline_random)
            if week >= design.old_weeks:
                promoted = _retrain(folder, week, live, installation.admin, workers)
                live |= promoted
                if live:
                    is_live = pl.col("market").is_in(list(live))
                    sold = _sell_live(installation, week, old.filter(is_live), worlds, purchase_random)
                    offers = pl.concat([sold, old.filter(~is_live)])
                versions = {each.market: each.live_version for each in installation.admin.catalogue().markets}
                market_weeks = (
                    MarketWeek(
                        market=market,
                        version=versions.get(market),
                        promoted=market in promoted,
                        **asdict(_true_score(worlds[market], old.filter(market=market), offers.filter(market=market))),
                    )
                    for market in design.tests
                )
                yield Week(number=week + 1, markets=tuple(market_weeks))
            _write_offers(offers, design, folder, week)


def _at_old_prices(worlds: Mapping[str, World], week: int, bookings: int, random: np.random.Generator) -> pl.DataFrame:
    """Draw one week of offers for every market under its logging policy."""
    logs = (
        draw_log(world, bookings, seed=int(random.integers(2**63)), markets=[market], weeks=range(week, week + 1))
        for market, world in worlds.items()
    )
    return pl.concat(logs).drop("offer_chance")


def _retrain(folder: Path, week: int, live: Mapping[str, Policy], admin: Admin, workers: int) -> dict[str, Policy]:
    """Train on the test markets' log so far, publish the run, and return the promoted policies by market."""
    run = train_week(folder, folder / OFFERS / "test", week + 1, list(live.values()), workers)
    released = release_run(admin, run, ReleaseTerms(reason=f"Week {week + 1}")).policies
    pairs = zip(run.policies, released, strict=True)
    return {policy.market: policy for policy, outcome in pairs if outcome.promotion == "promoted"}


def _sell_live(
    coat: LocalInstallation, week: int, bookings: pl.DataFrame, worlds: Mapping[str, World], random: np.random.Generator
) -> pl.DataFrame:
    """Offer each booking its market's live markup, and return the logged offers in the columns of `bookings`."""
    started = datetime.now(UTC)
    with coat.serving(week) as routes:
        markets = bookings.with_columns(flight=FLIGHT).partition_by("market")
        sold = pl.concat(sell(routes, worlds[each["market"][0]], each, random) for each in markets)
    logged = with_engine_columns(coat.offers(started), sold, "booking_id", "booked_on")
    return logged.with_columns(pl.col("accepted") == "1").select(bookings.columns).cast(bookings.schema)


def _true_score(world: World, old: pl.DataFrame, offers: pl.DataFrame) -> Score:
    """Score the markups in `offers` against those in `old`. Both hold the same bookings in the same order."""
    return score(world, old, offers["markup"].to_numpy())


def _write_offers(offers: pl.DataFrame, design: ReplayDesign, folder: Path, week: int) -> None:
    """Add a week's offers to the log, as one file for the test markets and one for the controls."""
    for group, markets in ("test", design.tests), ("control", design.controls):
        file = folder / OFFERS / group / f"week-{week + 1:02}.parquet"
        offers.filter(pl.col("market").is_in(markets)).write_parquet(file, mkdir=True)


class ReplayResult(Document):
    """The contents of `replay.json`: the design, each live week, the true effect and its estimate."""

    format: Literal[1] = 1
    design: ReplayDesign
    weeks: tuple[Week, ...]
    true_effect: float
    """The mean effect on expected revenue per booking, over the test markets and the live weeks."""
    true_relative_effect: float
    pilot: PilotResult


def measure_replay(design: ReplayDesign, weeks: Sequence[Week], folder: Path) -> ReplayResult:
    """Estimate the effect from the offer log in `folder` alone, and compute the true effect from `weeks`."""
    panel = weekly_panel(folder / OFFERS, load_config(folder / CONFIG), design.start)
    earned, old = sum(week.mean.revenue for week in weeks), sum(week.mean.old_revenue for week in weeks)
    return ReplayResult(
        design=design,
        weeks=tuple(weeks),
        true_effect=(earned - old) / len(weeks),
        true_relative_effect=earned / old - 1,
        pilot=measure_pilot(panel, design.tests, design.start),
    )


def week_in_words(week: Week) -> str:
    """Format a week as a row of the table under `HEADING`."""
    live = sum(market.version is not None for market in week.markets)
    promoted = sum(market.promoted for market in week.markets)
    mean = week.mean
    return (
        f"{week.number:4}{live:13}{promoted:10}"
        f"{mean.revenue:14.2f}{mean.old_revenue:15.2f}{mean.uplift:+9.1%}{mean.share:13.1%}"
    )


def result_in_words(result: ReplayResult) -> str:
    """Format the pilot's verdict, with the estimated and the true effect."""
    pilot = result.pilot
    return (
        f"{pilot.verdict}\n\n"
        f"Estimated effect: {effect_in_words(pilot.effect, pilot.relative_effect)}\n"
        f"True effect:      {effect_in_words(result.true_effect, result.true_relative_effect)}\n"
        "Both are revenue per booking, on a simulated airline."
    )
