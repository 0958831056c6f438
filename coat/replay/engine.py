"""The replay's booking engine: it asks the service's own code for quotes, and reads back what that logged."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np
import polars as pl

from policy_store.database import Database
from policy_store.errors import CoatError
from policy_store.quote_log.export import OfferExport, Selection
from service.messages import Outcome, QuoteRequest
from service.quotes import Quoter
from service.settings import ServiceSettings
from service.worker import Worker
from trainer.simulation.bookings import CONTEXT, FEATURES
from trainer.simulation.logs import make_offers
from trainer.simulation.worlds import World

_SENT = (*(feature.name for feature in FEATURES), *CONTEXT)


def sell_live(
    bookings: pl.DataFrame,
    worlds: Mapping[str, World],
    settings: ServiceSettings,
    database: Database,
    random: np.random.Generator,
) -> pl.DataFrame:
    """The bookings' offers at the live tables' markups, as the quote log's export gives them."""
    started, worker = datetime.now(UTC), Worker(settings)
    with worker.running():  # Stopping it flushes the quote log.
        sold = []
        for part in bookings.partition_by("market"):
            sold.append(_sell(worker.quoter, worlds[part["market"][0]], part, random))
            # A week's bookings come in a moment here, so the log is given time to keep up.
            while worker.recorder.stats().backlog:
                time.sleep(0.02)
    sent = pl.concat(sold)
    export = OfferExport(database, Selection(since=started))
    logged = pl.DataFrame(list(export.rows()), dict.fromkeys(export.header, pl.String), orient="row")
    if logged.height != sent.height:
        raise CoatError(f"The quote log holds {logged.height:,} of {sent.height:,} offers. Check the disk for space.")
    # The log dates a quote by the real clock, and knows no booking id. The engine supplies both.
    own = ("booking_id", "booked_on")
    dated = sent.select("quote_id", *own).join(logged.drop(own), on="quote_id", maintain_order="left")
    return dated.with_columns(pl.col("accepted") == "1").select(bookings.columns).cast(bookings.schema)


def _sell(quoter: Quoter, world: World, bookings: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    requests = bookings.select("market", fare="economy_fare", context=pl.struct(_SENT))
    quotes = [quoter.quote(QuoteRequest.model_validate(request)) for request in requests.iter_rows(named=True)]
    offers = make_offers(world, bookings, np.array([float(quote["markup"]) for quote in quotes]), random)
    for quote, accepted in zip(quotes, offers["accepted"], strict=True):
        quoter.outcome(Outcome(quote_id=quote["quote_id"], accepted=accepted))
    return offers.with_columns(quote_id=pl.Series([quote["quote_id"] for quote in quotes]))
