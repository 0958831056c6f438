"""Measures the share of the oracle's revenue that COAT and baselines earn in the week after a simulated log."""

from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.learners import DEPTH, doubly_robust_tree, greedy_tree, supported
from benchmarks.simulated import NEXT_WEEK, Case, options, print_table, quoted, run_all
from coat_trainer.simulation.worlds import WORLDS, best_markups, revenue


def measure(case: Case) -> dict[str, float]:
    """Return each method's share of the oracle's revenue on the case's next week."""
    world, log, bookings = WORLDS[case.world], case.log(), case.fresh_bookings(NEXT_WEEK)
    grid = np.array(world.grid, dtype=float)
    common = supported(grid, log)
    with threadpool_limits(1):
        markups = {
            "COAT": quoted(case.train(max_rules=2**DEPTH), bookings),  # As many rules as the peers have leaves.
            "Logged prices": bookings["markup"].to_numpy(),
            "Best flat markup": max(grid[:, None], key=lambda markup: revenue(world, bookings, markup)),
            "XGBoost + greedy tree": greedy_tree(log, common, bookings),
            "DRPolicyTree": doubly_robust_tree(log, common, bookings),
        }
    best = revenue(world, bookings, best_markups(world, bookings))
    return {method: revenue(world, bookings, own) / best for method, own in markups.items()}


def main() -> None:
    arguments = options(__doc__, sizes=[30_000], seeds=2).parse_args()
    shares: dict[Case, dict[str, float]] = {}
    for case, own in run_all(measure, arguments):
        shares[case] = own
        print(f"{case}:", ", ".join(f"{method} {share:.3f}" for method, share in own.items()), flush=True)
    methods, table = list(next(iter(shares.values()))), []
    for rows, world in product(arguments.sizes, arguments.worlds):
        means = np.mean([list(shares[case].values()) for case in shares if case[:2] == (world, rows)], axis=0)
        cells = (f"**{mean:.3f}**" if mean == means.max() else f"{mean:.3f}" for mean in means)
        table.append([world, f"{rows:,}", *cells])
    print_table(["World", "Rows", *methods], table)


if __name__ == "__main__":
    main()
