"""Small offer logs and configs for tests."""

import tomllib
from functools import partial

import numpy as np
import polars as pl
import pytest

from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.files.reader import read_batches
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.partitions import market_split
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.parsing import notation

CONFIG = """
[columns]
market = "market"
fare = "fare"
markup = "markup"
accepted = "accepted"

[features]
cabin = { type = "category" }
days = { type = "number", cuts = [7] }
"""


def make_config(more="", **changes):
    return Config.model_validate(tomllib.loads(CONFIG + more) | changes)


def make_log(**changes):
    """A valid log as long as the columns given, or of three rows."""
    rows = len(next(iter(changes.values()))) if changes else 3
    row = {"market": "A", "fare": "100", "markup": "50", "accepted": "yes", "cabin": "Y", "days": "3"}
    return pl.DataFrame({name: [value] * rows for name, value in row.items()} | changes)


def simulated_log(**rows_by_market):
    """Business travellers pay about 90 for the upgrade, and leisure travellers about 35."""
    rng, rows = np.random.default_rng(0), sum(rows_by_market.values())
    business, markup = rng.random(rows) < 0.5, rng.choice(np.arange(20, 101, 10), rows)
    return pl.DataFrame(
        {
            "market": np.repeat(list(rows_by_market), list(rows_by_market.values())),
            "fare": rng.integers(100, 400, rows),
            "markup": markup,
            "accepted": markup < rng.logistic(np.where(business, 90, 35), 8),
            "cabin": np.where(business, "business", "leisure"),
            "days": rng.integers(0, 30, rows),
        }
    )


def read_offers(file, config, batch_rows=1000):
    """Each market's offers, by name."""
    return read_log(file, config, batch_rows)[0]


def read_log(file, config, batch_rows=1000, **options):
    """Each market's offers, and the notes."""
    with pytest.MonkeyPatch.context() as patch:
        for module in (notation, market_split):
            patch.setattr(module, "read_batches", partial(read_batches, batch_rows=batch_rows))
        with split_log(file, config, **options) as log:
            parts = sorted(log.partitions, key=lambda part: value_key(part.market))
            offers = [bin_offers(part.market, part.read(), config.for_market(part.market)) for part in parts]
    return {each.market: each for each in offers}, log.notes


def offers_of(log, folder, config=None, batch_rows=1000):
    log.write_csv(folder / "log.csv")
    return read_offers(folder / "log.csv", config or make_config(), batch_rows)
