"""Measures the error of the uplift where the best price lies between two bands that hold nearly all simulated offers.

The baseline is the doubly robust estimate with inverse propensity weights, from the same fitted models.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from benchmarks.simulated import print_table
from coat_trainer.config.market import MarketSettings
from coat_trainer.demand.cross_fitting import fit_demand, predict_out_of_fold
from coat_trainer.evaluation.doubly_robust import score_markups
from coat_trainer.evaluation.uplift import estimate_performance
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.reading.batch_parser import covariate_column

_OFFERS = 900
_BANDS, _BAND_SHARES = np.array([[50, 60], [125, 135], [0, 150]]), [0.47, 0.47, 0.06]
_WILLINGNESS = norm(105, 58)
_GRID, _BEST = np.arange(10.0, 151, 10), 8  # 90 is the grid's best markup.


def measure(seed: int) -> tuple[float, float, bool]:
    """Return the errors of the baseline and of COAT on one log, and whether COAT's interval holds the truth."""
    random = np.random.default_rng(seed)
    markup = random.uniform(*_BANDS[random.choice(len(_BANDS), _OFFERS, p=_BAND_SHARES)].T).round(2)
    sold = random.random(_OFFERS) < _WILLINGNESS.sf(markup)
    log = pl.DataFrame({"markup": markup, "accepted": sold, covariate_column("noise"): random.random(_OFFERS)})
    settings = MarketSettings.model_validate({"features": {"noise": {"type": "number"}}})
    with threadpool_limits(1), ThreadPoolExecutor(1) as thread:
        demand = fit_demand(bin_offers("A", log, settings), _GRID, settings.demand, thread)

    best = np.full(_OFFERS, _GRID[_BEST])
    truth = np.mean(best * _WILLINGNESS.sf(best)) / np.mean(markup * _WILLINGNESS.sf(markup)) - 1
    rows, inverse = demand.propensity.weights[_BEST]
    modelled = predict_out_of_fold(demand.data, demand.folds, demand.models, best).sum()
    baseline = _GRID[_BEST] * (modelled + inverse @ (sold - demand.fitted)[rows]) / (markup @ sold) - 1
    uplift = estimate_performance(demand, score_markups(demand, best), best).uplift
    assert uplift is not None
    return baseline - truth, uplift.estimate - truth, bool(uplift.low <= truth <= uplift.high)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="logs")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    baseline, own, holds = np.array([measure(arguments.first_seed + run) for run in range(arguments.seeds)]).T
    print_table(
        ["Weights", "Root mean square error, in points", "Worst error"],
        (
            [name, f"{100 * np.sqrt(np.mean(errors**2)):.1f}", f"{100 * np.abs(errors).max():.1f}"]
            for name, errors in (("Inverse propensity", baseline), ("Balancing (COAT)", own))
        ),
    )
    print(f"\nCOAT's intervals that hold: {holds.sum():.0f} of {len(holds)}")


if __name__ == "__main__":
    main()
