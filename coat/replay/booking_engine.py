"""The simulated booking engine: it asks for quotes in batches, draws who accepts, and reports the outcomes."""

from typing import Any, Protocol

import numpy as np
import polars as pl
from polars import selectors

from coat_service.quoting.messages import MAX_BATCH
from coat_store.errors import CoatError
from coat_trainer.simulation.bookings import CONTEXT, FEATURES
from coat_trainer.simulation.logs import make_offers
from coat_trainer.simulation.worlds import World

_CONTEXT_COLUMNS = selectors.by_name(*(feature.name for feature in FEATURES), *CONTEXT, "miles", require_all=False)


class BatchRoutes(Protocol):
    """The service's two batch routes, in process or over HTTP. Requests and answers are their JSON items."""

    def quotes(self, requests: list[Any]) -> list[Any]: ...

    def outcomes(self, requests: list[Any]) -> list[Any]: ...


def sell(routes: BatchRoutes, world: World, bookings: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """Quote each booking and report whether it accepts. Return the bookings with `markup`, `accepted` and `quote_id`.

    The column `flight` is sent as the unit.

    Raises:
        CoatError: The service refused a quote or an outcome.
    """
    sold = []
    for batch in bookings.iter_slices(MAX_BATCH):
        requests = batch.select("market", fare="economy_fare", unit="flight", context=pl.struct(_CONTEXT_COLUMNS))
        quotes = _unrefused(routes.quotes(requests.to_dicts()))
        offers = make_offers(world, batch, np.array([float(quote["markup"]) for quote in quotes]), random)
        sold.append(offers.with_columns(quote_id=pl.Series([quote["quote_id"] for quote in quotes])))
        _unrefused(routes.outcomes(sold[-1].select("quote_id", "accepted").to_dicts()))
    return pl.concat(sold)


def with_engine_columns(logged: pl.DataFrame, sold: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Return the exported offers in the order of `sold`, and with its `columns` in place of their own.

    The log dates a quote by the real clock, for one, and only the engine knows the simulated date.

    Raises:
        CoatError: The quote log lost some of the offers.
    """
    if logged.height != sold.height:
        raise CoatError(f"The quote log holds {logged.height:,} of {sold.height:,} offers. Check the disk for space.")
    return sold.select("quote_id", *columns).join(logged.drop(columns), on="quote_id", maintain_order="left")


def _unrefused(answers: list[Any]) -> list[Any]:
    for answer in answers:
        if "quote_id" not in answer:
            raise CoatError(f"The service refused the simulated booking engine: {answer['detail']}")
    return answers
