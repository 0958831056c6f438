"""How many bookings change price when a market is trained again on a log that shares 90% of its rows.

Run `python -m benchmarks.stability`. The second training is run with the first table to refine, and without it.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.simulated import LOGGED_WEEKS, NEXT_WEEK, Case, options, print_table, quoted, run_all
from coat_store.policy.policy import Policy
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS, score

_REPLACED_EVERY = 10  # rows
_REPLACEMENT_SEEDS = 2_000_000  # Far from any log's seed.


class Retraining(NamedTuple):
    """A second table, against the first, on fresh bookings."""

    repriced: float
    rules_kept: float
    """The share of the first table's rules that it has too."""
    share: float
    """Of the best revenue."""


def measure(case: Case) -> tuple[Retraining, Retraining]:
    """Train on the case's log, then on the next one: from nothing, and refining the first table."""
    world, fresh, first = WORLDS[case.world], case.fresh_bookings(NEXT_WEEK), case.train()
    others = draw_log(world, case.rows, seed=_REPLACEMENT_SEEDS + case.seed, weeks=LOGGED_WEEKS)
    replaced = pl.int_range(pl.len()) % _REPLACED_EVERY == 0
    log = pl.concat([case.log().filter(~replaced), others.filter(replaced)])

    def compared(second: Policy) -> Retraining:
        markups, rules = quoted(second, fresh), [(rule.when, rule.markup) for rule in second.rules]
        kept = np.mean([(rule.when, rule.markup) in rules for rule in first.rules])
        return Retraining(np.mean(markups != quoted(first, fresh)), kept, score(world, fresh, markups).share)

    return compared(case.train(log)), compared(case.train(log, first))


def main() -> None:
    parser = options(__doc__, sizes=[3_000, 30_000], seeds=1)
    parser.set_defaults(worlds=["smooth", "segments", "two_types", "well_priced"])
    arguments = parser.parse_args()
    results = list(run_all(measure, arguments))
    rows = []
    for size in arguments.sizes:
        means = np.mean([pair for case, pair in results if case.rows == size], axis=0)
        for name, (repriced, kept, share) in zip(("From nothing", "With `--refine`"), means, strict=True):
            rows.append([f"{size:,}", name, f"{repriced:.1%}", f"{kept:.0%}", f"{share:.3f}"])
    print_table(["Rows", "Second training", "Bookings repriced", "Rules kept", "Of the best"], rows)


if __name__ == "__main__":
    main()
