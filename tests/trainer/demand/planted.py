"""Small markets whose true demand is known: the keen pay about 90, and the rest about 50."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from scipy.special import expit
from threadpoolctl import threadpool_limits

from trainer.config.market import MarketSettings
from trainer.demand.estimate import fit_demand
from trainer.demand.rewards import RewardModel
from trainer.offers.binning import bin_offers
from trainer.offers.parsing import covariate_column

GRID = np.array([40.0, 60.0, 80.0])
KEEN = {"keen": {"type": "number", "cuts": [1]}}


def true_chance(keen, markup):
    return (0.4 + 0.5 * keen) * expit((50 + 40 * keen - markup) / 15)


def draw(rows, *, seed=0, chance=true_chance, markups=GRID, lean=0.0):
    """With `lean`, the keen are mostly offered the last markup and the rest the first."""
    random = np.random.default_rng(seed)
    keen = random.integers(2, size=rows)
    favourite = keen * (len(markups) - 1)
    action = np.where(random.random(rows) < lean, favourite, random.integers(len(markups), size=rows))
    markup = np.asarray(markups, dtype=float)[action]
    return {
        "keen": keen.astype(float),
        "markup": markup,
        "accepted": random.random(rows) < chance(keen, markup),
        "offer_chance": (1 - lean) / len(markups) + lean * (action == favourite),
    }


def make_settings(**tables):
    return MarketSettings.model_validate({"features": KEEN} | tables)


def make_offers(log, settings=None, market="A"):
    settings = settings or make_settings()
    rows = pl.DataFrame(log, nan_to_null=True)
    features = (pl.col(name).alias(covariate_column(name)) for name in settings.features)
    context = (
        pl.col(name).cast(pl.String).fill_null("").alias(covariate_column(name)) for name in settings.demand.context
    )
    return bin_offers(market, rows.with_columns(*features, *context), settings)


def fit(log, settings=None, *, grid=GRID, peers=(), model=None):
    settings = settings or make_settings()
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        return fit_demand(make_offers(log, settings), grid, settings.demand, threads, peers, model)


def rewards(log, settings=None, **options):
    """Revenue and conversion per booking, each as cells x markups."""
    settings = settings or make_settings()
    offers = make_offers(log, settings)
    aggregation = offers.aggregation()
    counts = aggregation.sum(np.ones(len(offers)))[:, None]
    model = RewardModel(fit(log, settings, **options), aggregation, counts[:, 0] / len(offers), settings.demand)
    with ThreadPoolExecutor(1) as threads:
        revenue, sales = model.final(threads)
    return revenue * len(offers) / counts, sales / counts


class Told:
    """A demand model that learns nothing, and answers with the chances that it was told."""

    def __init__(self, chance):
        self.chance = chance

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        chance = self.chance(X["keen"].to_numpy(), X["markup"].to_numpy())
        return np.column_stack([1 - chance, chance])


RIGHT_MODEL = Told(true_chance)
WRONG_MODEL = Told(lambda keen, markup: np.full(len(keen), 0.3))
