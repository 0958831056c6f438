"""The share of the best possible revenue that COAT and other methods earn in the week after a simulated log."""

from itertools import product

import numpy as np
import polars as pl
from econml.policy import DRPolicyTree, PolicyTree
from threadpoolctl import threadpool_limits
from xgboost import XGBClassifier, XGBRegressor

from benchmarks.simulated import NEXT_WEEK, Case, options, print_table, quoted, run_all
from trainer.arrays import Floats, Ints
from trainer.simulation.bookings import FEATURES
from trainer.simulation.truth import best_markups, revenue
from trainer.simulation.worlds import WORLDS

_DEPTH = 5  # Every method may use as many rules as a tree this deep has leaves.
_LEAST_SHARE = 0.02  # A peer chooses among the markups that so many offers had; it can only guess at the others.
_XGBOOST = {"max_depth": 4, "learning_rate": 0.1, "min_child_weight": 10, "n_jobs": 1, "random_state": 0}


def measure(case: Case) -> dict[str, float]:
    world, log, bookings = WORLDS[case.world], case.log(), case.fresh_bookings(NEXT_WEEK)
    grid = np.array(world.grid, dtype=float)
    common = grid[np.bincount(_nearest(grid, log), minlength=len(grid)) >= _LEAST_SHARE * len(log)]
    with threadpool_limits(1):
        markups = {
            "COAT": quoted(case.train(max_rules=2**_DEPTH), bookings),
            "Logged prices": bookings["markup"].to_numpy(),
            "Best flat markup": max(grid[:, None], key=lambda markup: revenue(world, bookings, markup)),
            "XGBoost + greedy tree": greedy_tree(log, common, bookings),
            "DRPolicyTree": doubly_robust_tree(log, common, bookings),
        }
    best = revenue(world, bookings, best_markups(world, bookings))
    return {method: revenue(world, bookings, own) / best for method, own in markups.items()}


def greedy_tree(log: pl.DataFrame, grid: Floats, bookings: pl.DataFrame) -> Floats:
    """XGBoost, stopped early, predicts revenue as of the log's last day, and EconML's PolicyTree is fitted to that."""
    features, sold = _features(log), log["accepted"].to_numpy()
    inputs = np.column_stack([features, _context(log), log["markup"]])
    aside = np.arange(len(log)) % 5 == 0
    model = XGBClassifier(n_estimators=400, early_stopping_rounds=15, **_XGBOOST)
    model.fit(inputs[~aside], sold[~aside], eval_set=[(inputs[aside], sold[aside])], verbose=False)
    inputs[:, -2] = inputs[:, -2].max()
    rewards = np.empty((len(log), len(grid)))
    for action, markup in enumerate(grid):
        inputs[:, -1] = markup
        rewards[:, action] = markup * model.predict_proba(inputs)[:, 1]
    tree = PolicyTree(max_depth=_DEPTH, honest=False, random_state=0).fit(features, rewards)
    return np.asarray(grid[tree.predict(_features(bookings))])


def doubly_robust_tree(log: pl.DataFrame, grid: Floats, bookings: pl.DataFrame) -> Floats:
    """Its scores are noisy, so its leaves are kept large. Offers far from any markup of the grid are left out."""
    log = log.filter(pl.col("markup").is_between(grid[0] - 5, grid[-1] + 5))
    tree = DRPolicyTree(
        model_regression=XGBRegressor(n_estimators=60, **_XGBOOST),
        model_propensity=XGBClassifier(n_estimators=25, **_XGBOOST | {"max_depth": 3, "learning_rate": 0.25}),
        min_propensity=_LEAST_SHARE,
        max_depth=_DEPTH,
        min_samples_leaf=len(log) // 10,
        honest=False,
        random_state=0,
    )
    earned = (log["markup"] * log["accepted"]).to_numpy()
    tree.fit(earned, _nearest(grid, log), X=_features(log), W=_context(log))
    return np.asarray(grid[tree.predict(_features(bookings))])


def _nearest(grid: Floats, log: pl.DataFrame) -> Ints:
    return np.asarray(np.abs(log["markup"].to_numpy()[:, None] - grid).argmin(axis=1))


def _features(bookings: pl.DataFrame) -> Floats:
    """Numbers stay unbinned, and values keep their natural order, so that one threshold can group like ones."""
    return bookings.select(
        pl.col(feature.name).cast(pl.Enum(feature.values)).to_physical() if feature.values else feature.name
        for feature in FEATURES
    ).to_numpy()


def _context(log: pl.DataFrame) -> Floats:
    """What else COAT's demand model sees. The date comes last."""
    columns = log.select("loyalty_tier", "channel", "economy_fare", pl.col("booked_on").to_physical())
    return columns.to_dummies(["loyalty_tier", "channel"]).cast(pl.Float64).to_numpy()


def main() -> None:
    chosen = options(__doc__, sizes=[30_000], seeds=2).parse_args()
    shares: dict[Case, dict[str, float]] = {}
    for case, own in run_all(measure, chosen):
        shares[case] = own
        print(f"{case}:", ", ".join(f"{method} {share:.3f}" for method, share in own.items()), flush=True)
    methods, table = list(next(iter(shares.values()))), []
    for rows, world in product(chosen.sizes, chosen.worlds):
        means = np.mean([list(shares[case].values()) for case in shares if case[:2] == (world, rows)], axis=0)
        cells = (f"**{mean:.3f}**" if mean == means.max() else f"{mean:.3f}" for mean in means)
        table.append([world, f"{rows:,}", *cells])
    print_table(["World", "Rows", *methods], table)


if __name__ == "__main__":
    main()
