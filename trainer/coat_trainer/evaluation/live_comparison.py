"""Comparison of a new policy with the one that is live.

A log mixes the live prices with older and experimental ones, so beating the log does not mean beating the live table.
If that was trained on some of these offers, they flatter it, which errs towards keeping it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coat_store.policy.evidence import Estimate, LiveComparison
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.decision.findings import Gain
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.evaluation.uplift import paired_gain
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.constraints import ActionsByRegion
from coat_trainer.optimiser.problem import ProblemData


def gain_over_live(demand: Demand, live: LiveTable | None, held_out: Ints) -> Gain:
    """The gain of `held_out`, each offer's action under the table learned without its fold.

    It is unknown if no fold's table changes a markup, since the offers have then judged no change.
    """
    markups = demand.grid[held_out]
    if live is None or np.array_equal(markups, live.markups):
        return Gain()
    return paired_gain(demand, markups, live.markups)


def compare_with_live(demand: Demand, live: LiveTable, final: Floats, gain: Gain) -> LiveComparison:
    """The evidence for the finished table, whose markups are `final`."""
    changed = float(np.average(final != live.markups, weights=demand.data.sample_weight))
    if not changed:
        return LiveComparison(uplift=Estimate(estimate=0, low=0, high=0), changed=changed)
    mean_markup = float(live.markups.mean())
    return LiveComparison(
        uplift=gain.relative, changed=changed, gain=gain.money, against=live.content_hash, mean_markup=mean_markup
    )


def live_table_warnings(live: LiveTable, problem: ProblemData) -> Iterator[str]:
    """A warning if the config rules the live table out."""
    if not live.within_bounds:
        yield "The live table is outside the floor or ceiling, so the new one is judged against the logged prices."
    elif fault := _fault(live, problem):
        yield (
            f"The live table does not obey the config ({fault}). The new one does, but is recommended only if it earns "
            "more. To replace the live one in any case, promote it with --force."
        )


def _fault(live: LiveTable, problem: ProblemData) -> str | None:
    """One way in which the live table breaks the config. It cannot be too far from itself."""
    if live.off_grid:
        return f"{live.off_grid[0]} has none of prices.endings"
    others = tuple(each for each in problem.constraints if not isinstance(each, ActionsByRegion))
    return next(faults(replace(problem, constraints=others), live.table), None) if live.table else None
