"""The checks behind `coat check`: each market's statistics, and whether it would train. No model is fitted."""

from datetime import date
from typing import Literal

import numpy as np
import polars as pl
from pydantic import Field

from coat_store.document import Document
from coat_store.errors import CoatError
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.demand.grid import choose_grid
from coat_trainer.files.source import TableSource
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.offers import require_sufficient_data
from coat_trainer.offers.pages import link_pages
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.unfolding import offers_seen, weights
from coat_trainer.optimiser.solve import require_within_limits
from coat_trainer.training.guardrails import Guardrails


class MarketCheck(Document):
    """One market's statistics, and whether its training would start."""

    market: str
    product: str | None = Field(None, exclude_if=lambda product: product is None)
    """Given if the config has a column of products."""
    status: Literal["ready", "skipped", "failed"] = "ready"
    rows: int
    """The number of offers, which a log with weights holds in fewer rows."""
    seen: int | None = None
    """If the log is a sample, how many of the offers it really holds."""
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
    """The result of checking a log: one entry for each market, and the warnings that belong to none."""

    markets: tuple[MarketCheck, ...]
    warnings: tuple[str, ...]


def check_log(source: TableSource, config: Config, *, skip_bad_rows: bool = False) -> Check:
    """Read the log and check each of its markets. Raises InputError if the log cannot be read."""
    with split_log(source, config, skip_bad_rows=skip_bad_rows) as log:
        in_order = sorted(log.partitions, key=lambda each: (value_key(each.market), value_key(each.product)))
        markets = tuple(_check_market(partition, log.config_of(partition)) for partition in in_order)
        unlinked = link_pages(log).notes
    config.check_ladder_names(log.products)
    unused = config.unused_overrides([each.market for each in markets], log.products)
    return Check(markets=markets, warnings=(*unlinked, *log.notes, *unused))


def _check_market(partition: Partition, config: Config) -> MarketCheck:
    """One market's statistics, with the warnings or the error that its training would start with."""
    rows = partition.read()
    found = _describe(partition.market, rows).model_copy(update={"product": partition.product or None})
    try:
        return found.model_copy(update={"warnings": _dry_run(partition.market, rows, config)})
    except CoatError as error:
        status = "skipped" if isinstance(error, TooLittleDataError) else "failed"
        return found.model_copy(update={"status": status, "reason": str(error)})


def _describe(market: str, rows: pl.DataFrame) -> MarketCheck:
    markups = rows["markup"].unique().sort()
    days = rows["day"].unique().sort().cast(pl.Date) if "day" in rows else [None]
    weight, seen = weights(rows), offers_seen(rows)
    return MarketCheck(
        market=market,
        rows=max(round(weight.sum()), 1),
        seen=None if np.array_equal(seen, weight) else int(seen.sum()),
        accepted=round(weight[rows["accepted"].to_numpy()].sum()),
        markups=len(markups),
        lowest_markup=markups[0],
        highest_markup=markups[-1],
        first_day=days[0],
        last_day=days[-1],
    )


def _dry_run(market: str, rows: pl.DataFrame, config: Config) -> tuple[str, ...]:
    """Run training's steps up to the first model fit, and return their warnings. Their errors propagate."""
    offers = bin_offers(market, rows, config)
    require_sufficient_data(offers)
    grid = np.array(choose_grid(offers.markup, config, None, offers.cost), dtype=float)
    aggregation = offers.aggregation()
    require_within_limits(aggregation, len(grid))
    guardrails = Guardrails(offers, aggregation, grid, config)
    # Binding the constraints gives their warnings, which do not depend on the rewards.
    no_rewards = np.zeros((len(aggregation.levels), len(grid)))
    guardrails.problem(no_rewards, no_rewards)
    warnings = list(guardrails.warnings)
    if np.ptp(offers.markup) == 0:
        warnings.append("Every offer had the same markup, so the log cannot tell what another would earn. Vary it.")
    return tuple(warnings)
