"""What each market of a log has to learn from, and whether training would start, found without fitting anything."""

from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from policy_store.document import Document
from policy_store.errors import CoatError
from policy_store.values import value_key
from trainer.config.config import Config
from trainer.demand.grid import choose_grid
from trainer.errors import TooLittleDataError
from trainer.guardrails import Guardrails
from trainer.offers.binning import bin_offers
from trainer.offers.partition import Partition
from trainer.offers.splitting import split_log
from trainer.offers.sufficiency import require_enough
from trainer.optimiser.solve import require_within_limits
from trainer.tables.source import Source


class MarketCheck(Document):
    market: str
    status: Literal["ready", "skipped", "failed"] = "ready"
    rows: int
    accepted: int
    markups: int
    """How many different ones were offered."""
    lowest_markup: float
    highest_markup: float
    first_day: date | None = None
    last_day: date | None = None
    reason: str | None = None
    warnings: tuple[str, ...] = ()


class Check(Document):
    markets: tuple[MarketCheck, ...]
    warnings: tuple[str, ...]


def check_log(source: Source, config: Config, *, skip_bad_rows: bool = False) -> Check:
    with split_log(source, config, skip_bad_rows=skip_bad_rows) as log:
        in_order = sorted(log.partitions, key=lambda partition: value_key(partition.market))
        markets = tuple(_check_market(partition, config.for_market(partition.market)) for partition in in_order)
    unused = config.unused_overrides([each.market for each in markets])
    return Check(markets=markets, warnings=(*log.notes, *unused))


def _check_market(partition: Partition, config: Config) -> MarketCheck:
    rows = partition.read()
    found = _describe(partition.market, rows)
    try:
        return found.model_copy(update={"warnings": _rehearse(partition.market, rows, config)})
    except CoatError as error:
        status = "skipped" if isinstance(error, TooLittleDataError) else "failed"
        return found.model_copy(update={"status": status, "reason": str(error)})


def _describe(market: str, rows: pl.DataFrame) -> MarketCheck:
    markups = rows["markup"].unique().sort()
    days = rows["day"].unique().sort().cast(pl.Date) if "day" in rows else [None]
    return MarketCheck(
        market=market,
        rows=len(rows),
        accepted=int(rows["accepted"].sum()),
        markups=len(markups),
        lowest_markup=markups[0],
        highest_markup=markups[-1],
        first_day=days[0],
        last_day=days[-1],
    )


def _rehearse(market: str, rows: pl.DataFrame, config: Config) -> tuple[str, ...]:
    """Training's steps up to the first model, for their errors and warnings."""
    offers = bin_offers(market, rows, config)
    require_enough(offers)
    grid = np.array(choose_grid(offers.markup, config, None), dtype=float)
    aggregation = offers.aggregation()
    require_within_limits(aggregation, len(grid))
    warnings = list(Guardrails(offers, aggregation, grid, config).warnings)
    if np.ptp(offers.markup) == 0:
        warnings.append("Every offer had the same markup, so the log cannot tell what another would earn. Vary it.")
    return tuple(warnings)
