"""A market's model as a departure from its network's, against planted demand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from coat_trainer.demand.cross_fitting import fit_demand
from coat_trainer.demand.network import NetworkDemand
from tests.trainer.demand.planted import GRID, draw, make_offers, make_settings, true_probability

SETTINGS = make_settings(features={"kind": {"type": "category"}})
KEENNESS = np.random.default_rng(0).random(20)


def log_of(rows, keenness, seed, prices=1):
    kind = np.arange(rows) % len(keenness)
    log = draw(rows, seed=seed, probability=lambda _, markup: true_probability(keenness[kind], markup))
    return log | {"kind": [f"kind {number:02}" for number in kind], "markup": prices * log["markup"]}


def fit_network(logs):
    pooled = {name: np.concatenate([log[name] for log in logs.values()]) for name in ("kind", "markup", "accepted")}
    pooled["member"] = np.repeat(list(logs), [len(log["markup"]) for log in logs.values()])
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        return NetworkDemand.fit(make_offers(pooled, SETTINGS, "*"), None, 52, threads)


@pytest.fixture(scope="module")
def network():
    """Three markets, whose prices and willingness to pay are 1, 3 and 10 times as high."""
    return fit_network({f"x{prices}": log_of(2_500, KEENNESS, prices, prices) for prices in (1, 3, 10)})


def error(rows, network=None, keenness=KEENNESS, shuffled=False):
    log = log_of(rows, keenness, seed=2, prices=2)
    offers = make_offers({name: values[::-1] for name, values in log.items()} if shuffled else log, SETTINGS)
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        demand = fit_demand(offers, 2 * GRID, SETTINGS.demand, threads, network)
    codes = np.array([[offers.covariates[0].labels.index(f"kind {number:02}")] for number in range(20)], dtype=float)
    probabilities = np.mean([model.predict(codes, 2 * GRID[None]) for model in demand.models], axis=0)
    return np.abs(probabilities - true_probability(keenness[:, None], GRID)).mean()


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_thin_market_takes_its_networks_model_whatever_its_level_of_prices(network, shuffled):
    assert error(300, network, shuffled=shuffled) < 0.5 * error(300)


def test_a_large_market_departs_from_a_network_that_is_its_opposite(network):
    assert error(3_000, network, 1 - KEENNESS) < 1.2 * error(3_000, None, 1 - KEENNESS)


def test_markets_that_are_dear_because_demand_is_strong_do_not_make_it_look_inelastic():
    def market(level, seed):
        """Within a market the elasticity is -2. Across them, conversion rises with the price."""
        log = draw(
            2_000, seed=seed, probability=lambda _, markup: 0.1 * level * (markup / 60) ** -2, markups=[54, 60, 66]
        )
        return log | {"markup": level * log["markup"], "kind": ["any"] * 2_000}

    logs = {f"M{seed}": market(level, seed) for seed, level in enumerate(np.linspace(1, 3, 10))}
    network, offers = fit_network(logs), make_offers(logs["M4"], SETTINGS, "M4")
    grid = np.unique(offers.markup)
    with threadpool_limits(1), ThreadPoolExecutor(1) as threads:
        demand = fit_demand(offers, grid, SETTINGS.demand, threads, network)
    cheap, _, dear = np.mean([model.predict(demand.data.values[:1], grid[None])[0] for model in demand.models], axis=0)
    assert np.log(dear / cheap) / np.log(66 / 54) == pytest.approx(-2, abs=0.5)
