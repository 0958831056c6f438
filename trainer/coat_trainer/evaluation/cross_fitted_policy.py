"""Cross-fitted policies: a table for each fold, learned without it, so that the fold can evaluate it unbiasedly."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from coat_store.policy.evidence import Estimate, TableSize
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cells import CellRule, Table, total_under_actions
from coat_trainer.core.thresholds import Z_95
from coat_trainer.demand.cross_fitting import Demand, predict_out_of_fold
from coat_trainer.demand.training_data import FOLDS, Folds
from coat_trainer.evaluation.uplift import paired_gain
from coat_trainer.optimiser.checker import faults
from coat_trainer.optimiser.earlier_table import has_regions, repriced_actions, restore
from coat_trainer.optimiser.heuristic import HeuristicSolution
from coat_trainer.optimiser.problem import ProblemData

_MAX_OPTIMISM = 0.002  # As a share of revenue. It caps what is given up for a shorter table.
_NOISE_SHARE = 0.1  # Of a standard error. More ends the search for the table sooner, at a wider gap.
_SIZES = (1, 2, 5, 10, 20, 50, 100, 200)  # Of the smaller tables that are evaluated. Each costs a pass over the offers.
_SIZE_ROWS = 40_000  # The most that those passes take. More narrow the intervals.
_SALES_FOR_SIZES = 1_000  # With fewer, a market's own offers cannot tell apart the sizes that its network's model can.
# The model's own gain over a flat markup. It is shrunk by the prior, and so about what one rule is expected to forgo.
_MAX_GAIN = 0.03  # Above it rules stay, as where a history shows what a short log cannot. Higher risks more revenue.
_NEGLIGIBLE_GAIN = 0.003  # Below it, bookings may differ in how often they buy, but not in their best markup.
_KNOTS = 5  # Of the linear spline for E[. | markup]. More follow a kink, and leave a short log less power.


@dataclass(frozen=True)
class FoldPolicy:
    """The policy learned without one fold: its rewards, and the action that it gives each cell."""

    rewards: Floats  # cells x actions
    actions: Ints
    flat: int
    """The best single action."""
    smaller: Mapping[int, Ints] = field(default_factory=dict)
    """The cells' actions under tables of fewer rules than are allowed, by their most rules."""
    table: Table = ()
    """Empty if the search found none."""

    @classmethod
    def of(cls, problem: ProblemData, revenue: Floats, earlier: Table = ()) -> Self:
        """The heuristic solution of `problem`, or if there is none, `earlier` repriced or the best flat markup.

        `revenue` is its rewards before any switching cost. As in the final table, the rules of `earlier` stay wherever
        new ones are no better.
        """
        cells, solution = problem.cells, HeuristicSolution.of(problem)
        table, flat = solution.table, int(revenue.sum(axis=0).argmax())
        if table:
            actions = cells.actions(table := restore(problem, table, earlier, 0.0))
        else:  # A flat markup would be credited with moves that no allowed table makes.
            actions = repriced_actions(problem, earlier) if has_regions(problem) else np.full(len(cells), flat)
        smaller = solution.smaller_tables([size for size in _SIZES if size < problem.max_rules])
        return cls(revenue, actions, flat, {size: cells.actions(each) for size, each in smaller.items()}, table)

    @classmethod
    def flat_if_allowed(cls, problem: ProblemData, revenue: Floats) -> Self | None:
        """The policy of the problem's best single action, or None if that breaks a constraint."""
        cells = problem.cells
        best = int(cells.rewards.sum(axis=0).argmax())
        if any(faults(problem, (CellRule(cells.everything, best),))):
            return None
        return cls(revenue, np.full(len(cells), best), int(revenue.sum(axis=0).argmax()))


def optimism(policies: Sequence[FoldPolicy]) -> float:
    """The revenue by which a policy overfits its own rewards (the optimiser's curse; Smith and Winkler, 2006).

        optimism = mean_k V_k(pi_k) - mean_jk V_j(pi_k)

    V_j is revenue under fold j's rewards, and pi_k is fold k's policy. The result is clipped to between 0 and
    `_MAX_OPTIMISM` of revenue. Rules that together add less are not worth having.
    """
    # Each fold's sample misses some cells, so the comparison is over those that all have.
    shared = np.all([policy.rewards.any(axis=1) for policy in policies], axis=0)[:, None]
    earnings = np.array(
        [[total_under_actions(other.rewards * shared, policy.actions) for policy in policies] for other in policies]
    )
    return float(np.clip(earnings.diagonal().mean() - earnings.mean(), 0, _MAX_OPTIMISM * abs(earnings.mean())))


def sampling_noise(demand: Demand, revenue: Floats) -> float:
    """A difference in revenue far too small for the log to show: a share of the standard error of the best flat one."""
    return float(_NOISE_SHARE * abs(revenue.sum(axis=0).max()) / np.sqrt(demand.data.effective_sales))


def modelled_gain(policies: Sequence[FoldPolicy]) -> float | None:
    """The policies' relative gain over their flat markups, by their own rewards. None if those earn nothing."""
    flat = sum(float(policy.rewards[:, policy.flat].sum()) for policy in policies)
    earned = sum(total_under_actions(policy.rewards, policy.actions) for policy in policies)
    return earned / flat - 1 if flat > 0 else None


def held_out_actions(policies: Sequence[FoldPolicy], folds: Folds, cell: Ints) -> tuple[Ints, Ints]:
    """Each offer's action under the policy learned without its fold, and under that fold's best flat markup."""
    tables, flats = np.array([policy.actions for policy in policies]), np.array([policy.flat for policy in policies])
    return tables[folds.fold, cell], flats[folds.fold]


def table_sizes(
    demand: Demand, policies: Sequence[FoldPolicy], cell: Ints, max_rules: int, over_flat: Estimate | None
) -> Iterator[TableSize]:
    """What more rules buy: the held-out gain over a flat markup, if that earns anything, by the number of rules.

    The sizes are those for which every fold has a table, and `max_rules`.
    `over_flat` is the held-out gain of `policies` themselves, if it is known already.
    """
    is_thin = bool(demand.lenders) and demand.data.effective_sales < _SALES_FOR_SIZES
    sample = np.zeros(len(cell), dtype=bool)
    sample[demand.folds.order[:_SIZE_ROWS]] = True
    actions, flat = held_out_actions(policies, demand.folds, cell)
    # Sizes often share their tables, which are then scored once.
    gains: dict[bytes, Estimate | None] = {actions.tobytes(): over_flat} if over_flat and sample.all() else {}
    gains[flat.tobytes()] = Estimate(estimate=0, low=0, high=0)
    sizes = [size for size in policies[0].smaller if all(size in policy.smaller for policy in policies)]
    for size in (*sizes, max_rules):
        within = [replace(policy, actions=policy.smaller.get(size, policy.actions)) for policy in policies]
        if (modelled := modelled_gain(within)) is None:
            return
        actions = held_out_actions(within, demand.folds, cell)[0]
        if (key := actions.tobytes()) not in gains:
            gains[key] = (
                None if is_thin else paired_gain(demand, demand.grid[actions], demand.grid[flat], sample).relative
            )
        yield TableSize(rules=size, held_out=gains[key], modelled=modelled)


def shows_no_difference(demand: Demand, policies: Sequence[FoldPolicy], cell: Ints) -> bool:
    """Whether nothing speaks for the folds' tables over a flat markup: not the model, held-out sales or revenue.

    False if the log cannot compare the two, as where each kind of booking has always had a markup of its own.

    A demand model never fits differences of exactly zero, so an optimiser always finds rules. Their held-out gain
    cannot settle the matter: at 3,000 offers its standard error is about 5%, the size of a real gain. A far sharper
    test asks whether a score, learned without an offer's fold, predicts its sale at the markup that it was offered. The
    scores are the markup that the fold's table gives, and the model's probability of a sale at one common markup.
    """
    gain, cost = modelled_gain(policies), demand.data.cost
    if gain is None or gain > _MAX_GAIN:
        return False
    table, flat = (demand.grid[actions] for actions in held_out_actions(policies, demand.folds, cell))
    if abs(_covariance_z(demand, table)) > Z_95:
        return False
    if gain > _NEGLIGIBLE_GAIN:
        # A difference in cost is known, and one that the network shows needs no test in each market.
        if (cost is not None and np.ptp(cost)) or demand.lenders:
            return False
        if _covariance_z(demand, predict_out_of_fold(demand.data, demand.folds, demand.models, flat)) > Z_95:
            return False
    held_out = paired_gain(demand, table, flat).deciding
    return held_out is not None and held_out.low <= 0


def _covariance_z(demand: Demand, score: Floats) -> float:
    """The z statistic of the covariance between sales and a held-out score s, given the markup and the fold.

        t_i = (y_i - E[y | markup, fold]) * (s_i - E[s | markup, fold])
        z   = sum_i t_i / sqrt(sum_g (sum_{i in g} t_i)^2),    over groups g

    This is the generalised covariance measure of Shah and Peters (2020).
    """
    markup, folds = demand.data.markup, demand.folds
    knots = np.unique(np.quantile(markup, np.arange(_KNOTS) / _KNOTS))
    hinges = np.maximum(markup[:, None] - knots, 0) / demand.propensity.usual
    controls = np.column_stack([folds.fold[:, None] == np.arange(FOLDS), hinges])
    both = np.column_stack([demand.data.quantity, score])
    sales, score_left = (both - controls @ np.linalg.lstsq(controls, both)[0]).T
    if np.allclose(score - score_left, score):  # The score is the same for all, and what is left of it is rounding.
        return 0.0
    products = sales * score_left
    return float(products.sum() / np.linalg.norm(np.bincount(folds.group, products)))
