"""Trains on a real survey of four brands, and values the tables by choice models that are fitted to the same choices.

    python -m benchmarks.cameras cameras.csv

The data are those of Allenby, Brazell, Howell and Rossi (2014), from the R package bayesm. The file has a row for each
brand in each choice that showed all four: person, choice, brand, the five attributes as yes or no, price and chosen.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from benchmarks.pages import train_on
from benchmarks.simulated import print_table
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_trainer.core.arrays import Floats

_ATTRIBUTES = "pixels", "zoom", "video", "swivel", "wifi"
_CONFIG = """[columns]
product = "brand"
booking = "choice"
group = "person"
markup = "price"
accepted = "chosen"
[features]
""" + "".join(f'{name} = {{ type = "category" }}\n' for name in _ATTRIBUTES)


def _gain(log: pl.DataFrame, markups: Floats, *, nested: bool) -> float:
    """The gain of these markups, choices x brands, by a logit with the brands in one nest or in none."""
    prices, chosen = (log[name].to_numpy().reshape(markups.shape) for name in ("price", "chosen"))
    described = log.select("brand").to_dummies().hstack(log.select(pl.col(_ATTRIBUTES) == "yes"))
    values = described.cast(pl.Float64).to_numpy().reshape(*markups.shape, -1)

    def shares(parameters: Floats, prices: Floats) -> Floats:
        nest = parameters[-1] if nested else 1
        utility = (values @ parameters[:-2] + parameters[-2] * prices / 100) / nest
        return softmax(utility, axis=1) * expit(nest * logsumexp(utility, axis=1, keepdims=True))

    def loss(parameters: Floats) -> float:
        own = shares(parameters, prices)
        return -np.log(np.where(chosen.any(axis=1), (own * chosen).sum(axis=1), 1 - own.sum(axis=1))).sum()

    fitted = minimize(loss, np.append(np.zeros(values.shape[2] + 1), 1)).x
    return (shares(fitted, markups) * markups).sum() / (chosen * prices).sum() - 1


def main() -> None:
    log = pl.read_csv(sys.argv[1]).sort("choice", "brand")
    with TemporaryDirectory() as folder:
        run = train_on(log, _CONFIG, None, Path(folder))
    quoted = (match_rows(Matcher(each), log.filter(brand=each.product))["quoted_markup"] for each in run.policies)
    markups, markets = np.column_stack([each.cast(float) for each in quoted]), run.summary.markets
    claim = markets[0].uplift
    figures = {
        "Recommendation": markets[0].recommendation,
        "Claimed gain": f"{claim.estimate:+.0%} ({claim.low:+.0%} to {claim.high:+.0%})" if claim else "none",
        "By a logit": f"{_gain(log, markups, nested=False):+.0%}",
        "By a nested logit": f"{_gain(log, markups, nested=True):+.0%}",
        "Sum of shares": f"{sum(each.performance.conversion.estimate for each in markets):.2f}" if claim else "none",
    }
    print_table(list(figures), [list(figures.values())])


if __name__ == "__main__":
    main()
