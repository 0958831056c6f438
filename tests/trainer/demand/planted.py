"""Small markets whose true demand is known: the keen pay about 90, and the rest about 50."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import expit
from threadpoolctl import threadpool_limits

from coat_trainer.config.market import MarketSettings
from coat_trainer.demand.cross_fitting import fit_demand
from coat_trainer.demand.overlap import measure_overlap
from coat_trainer.demand.propensity import Strata, count_propensity
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.uplift import estimate_performance
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.reading.batch_parser import covariate_column

GRID = np.array([40.0, 60.0, 80.0])
KEEN = {"keen": {"type": "number", "cuts": [1]}}


def true_probability(keen, markup):
    return (0.4 + 0.5 * keen) * expit((50 + 40 * keen - markup) / 15)


def draw(rows, *, seed=0, probability=true_probability, markups=GRID, lean=0.0):
    """With `lean`, the keen are mostly offered the last markup and the rest the first."""
    random = np.random.default_rng(seed)
    keen = random.integers(2, size=rows)
    favourite = keen * (len(markups) - 1)
    action = np.where(random.random(rows) < lean, favourite, random.integers(len(markups), size=rows))
    markup = np.asarray(markups, dtype=float)[action]
    return {
        "keen": keen.astype(float),
        "markup": markup,
        "accepted": random.random(rows) < probability(keen, markup),
        "offer_probability": (1 - lean) / len(markups) + lean * (action == favourite),
    }


def mixed(observed, randomised):
    unknown = np.full(len(observed["markup"]), np.nan)
    log = {name: np.append(observed[name], randomised[name]) for name in observed}
    return log | {"propensity": np.append(unknown, randomised["offer_probability"])}


def confounded(rows):
    return draw(rows, seed=1, probability=lambda keen, markup: 0.2 + 0.3 * keen)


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


def fit(log, settings=None, *, grid=GRID, prior=None, model=None):
    settings = settings or make_settings()
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        return fit_demand(make_offers(log, settings), grid, settings.demand, threads, prior, model)


def with_one_stratum(demand, logged=None):
    """The demand with a misspecified propensity model, which takes all bookings to have had the same offers."""
    data = demand.data
    strata = Strata(demand.propensity.expected_markup, np.zeros(len(data), dtype=int))
    propensity = count_propensity(data.markup, strata, demand.grid, 0, logged)
    return replace(demand, propensity=propensity, overlap=measure_overlap(data, propensity))


def performance_of(demand, actions, flat):
    return estimate_performance(demand, score_markups(demand, demand.grid[actions]), demand.grid[flat])


def rewards(log, settings=None, **options):
    """Revenue and conversion per booking, each as cells x markups."""
    settings = settings or make_settings()
    offers = make_offers(log, settings)
    aggregation = offers.aggregation()
    counts = aggregation.sum(np.ones(len(offers)))[:, None]
    model = RewardModel(fit(log, settings, **options), aggregation, counts[:, 0] / len(offers), settings.demand)
    with ThreadPoolExecutor(1) as threads:
        revenue, sales, _ = model.final(threads)
    return revenue * len(offers) / counts, sales / counts


class FixedModel:
    """A demand model that learns nothing, and predicts with the function that it was given."""

    def __init__(self, probability):
        self.probability = probability

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        probability = self.probability(X["keen"].to_numpy(), X["markup"].to_numpy())
        return np.column_stack([1 - probability, probability])


RIGHT_MODEL = FixedModel(true_probability)
WRONG_MODEL = FixedModel(lambda keen, markup: np.full(len(keen), 0.3))
