import numpy as np
import pytest

from coat_trainer.core.cells import Aggregation, Axis, CellRule
from coat_trainer.optimiser.earlier_table import restore
from coat_trainer.optimiser.problem import ProblemData


def table(*rules):
    return {CellRule((frozenset(levels),), action) for levels, action in rules}


def restored(best_actions, new, earlier, max_rules=5, max_loss=0.0):
    """On one axis, each of whose levels earns 1 at its best action and else nothing."""
    levels = np.arange(len(best_actions))[:, None]
    cells = Aggregation.of([Axis("days", len(levels), True)], levels).cells(np.eye(3)[best_actions])
    return set(restore(ProblemData(cells, max_rules, 1), tuple(new), tuple(earlier), max_loss))


EARLIER = table(([0], 0), ([1], 0), ([2, 3], 1))


def test_rules_that_were_only_merged_come_back_while_a_useful_split_stays():
    new = table(([0, 1], 0), ([2], 1), ([3], 2))
    assert restored([0, 0, 1, 2], new, EARLIER) == table(([0], 0), ([1], 0), ([2], 1), ([3], 2))
    assert restored([0, 0, 1, 2], new, EARLIER, max_rules=3) == new


def test_earlier_rules_come_back_at_new_actions():
    assert restored([0, 0, 2, 2], table(([0, 1], 0), ([2, 3], 2)), EARLIER) == table(([0], 0), ([1], 0), ([2, 3], 2))


@pytest.mark.parametrize(("max_loss", "back"), [(0.9, False), (1.0, True)])
def test_no_more_is_given_up_than_allowed(max_loss, back):
    new = table(([0, 1], 0), ([2], 1), ([3], 2))
    assert (restored([0, 0, 1, 2], new, EARLIER, max_loss=max_loss) == EARLIER) == back
