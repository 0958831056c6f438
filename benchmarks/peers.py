"""Other policy learners on the optimiser's problems. Each returns its objective and a remark on its tree."""

import numpy as np
from econml.policy import PolicyTree
from pystreed import STreeDInstanceCostSensitiveClassifier

from trainer.arrays import Floats
from trainer.cells import Cells, earned


def optimal_tree(cells: Cells, leaves: int, depth: int, time_limit: float) -> tuple[float, str]:
    """pystreed on the occupied cells, with every threshold of every feature and every value of a category."""
    levels, rewards = cells.levels[cells.counts > 0], cells.rewards[cells.counts > 0]
    tests = []
    for axis, column in zip(cells.axes, levels.T, strict=True):
        tests += [column <= level for level in range(axis.size - 1)]
        if not axis.ordered:
            tests += [column == level for level in range(1, axis.size - 1)]
    features = np.column_stack(tests).astype(int)
    # Totals over rows, not means, which would be small beside the solver's absolute tolerances.
    regrets = (rewards.max(axis=1, keepdims=True) - rewards) * cells.counts.sum()
    tree = STreeDInstanceCostSensitiveClassifier(max_depth=depth, max_num_nodes=leaves - 1, time_limit=time_limit)
    tree.fit(features, regrets)
    status = "optimal" if tree.fit_result.is_optimal() else "stopped at the cap"
    return earned(rewards, tree.predict(features)), f"{tree.get_n_leaves()} leaves, {status}"


def greedy_tree(cells: Cells, leaves: int, depth: int) -> tuple[float, str]:
    """EconML's PolicyTree on weighted cells. It has no limit on leaves, so it is grown in full and pruned optimally."""
    occupied = cells.counts > 0
    counts, rewards = cells.counts[occupied], cells.rewards[occupied]
    features = np.column_stack([_ranks(cells, axis)[cells.levels[occupied, axis]] for axis in range(len(cells.axes))])
    tree = PolicyTree(
        max_depth=depth, min_samples_split=2, min_samples_leaf=1, min_balancedness_tol=0.5, honest=False, random_state=0
    )
    tree.fit(features, rewards / counts[:, None], sample_weight=counts)
    as_leaf = (tree.decision_path(features).T @ rewards).max(axis=1)

    def best_by_leaves(node: int) -> dict[int, float]:
        best = {1: as_leaf[node]}
        if tree.tree_.children_left[node] >= 0:
            right = best_by_leaves(tree.tree_.children_right[node])
            for size, value in best_by_leaves(tree.tree_.children_left[node]).items():
                for more, extra in right.items():
                    if size + more <= leaves:
                        best[size + more] = max(best.get(size + more, -np.inf), value + extra)
        return best

    size, value = max(best_by_leaves(0).items(), key=lambda pair: pair[1])
    return float(value), f"{size} leaves"


def _ranks(cells: Cells, axis: int) -> Floats:
    """A category's values are ranked by the action that suits them, so that one threshold can group like values."""
    size, level = cells.axes[axis].size, cells.levels[:, axis]
    if cells.axes[axis].ordered:
        return np.arange(size, dtype=float)
    liking = np.bincount(level, cells.counts * cells.rewards.argmax(axis=1), size)
    return (liking / np.maximum(np.bincount(level, cells.counts, size), 1)).argsort().argsort().astype(float)
