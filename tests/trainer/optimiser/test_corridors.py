from itertools import pairwise

import numpy as np
import pytest

from coat_trainer.optimiser.constraints import ActionRelation
from coat_trainer.optimiser.corridors import improve_within_corridors, within_corridors
from coat_trainer.optimiser.deadline import Deadline
from coat_trainer.optimiser.parameters import DEFAULT_PARAMETERS
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.search_state import SearchState
from coat_trainer.optimiser.solve import solve
from tests.trainer.optimiser.brute_force import value_of
from tests.trainer.optimiser.problems import EXAMPLES, complete_space, grid_of, rule, wanting


@pytest.mark.parametrize("upwards", [False, True])
@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_corridors_hold_their_table_and_only_trees_that_obey_the_links(seed, upwards):
    random, values = np.random.default_rng(seed), np.arange(1.0, 6)
    falling = ActionRelation("falling", 0, tuple(pairwise(range(3))), values)
    relation = ActionRelation("relation", 1, ((2, 0),), values, random.choice([0.5, 1, 1.5]), random.choice([-1, 0, 1]))
    problem = ProblemData(grid_of(random.normal(size=(3, 3, 5))), 6, 2, True, (falling, relation))
    table = solve(problem, np.inf).table
    space = within_corridors(complete_space(problem), table, upwards=upwards)
    index = {space.graph.box(box): box for box in range(len(space.graph))}
    assert all(space.allowed[action, index[box]] for box, action in table)
    for rewards in random.normal(size=(10, 9, 5)):
        box_values = space.value(rewards)
        assert value_of(problem, space.table(box_values, space.best_tree(box_values, 6)[0])) is not None


def test_a_flat_table_is_redrawn_into_the_planted_one():
    falling = ActionRelation("falling", 0, tuple(pairwise(range(4))), np.arange(4.0))
    problem = ProblemData(wanting([3, 3, 1, 0]), 3, 1, True, (falling,))
    state = SearchState(problem, Deadline(np.inf))
    state.offer((rule(1, range(4)),))
    state.bound = 4
    improve_within_corridors(complete_space(problem), state, np.zeros(0), 0.0, DEFAULT_PARAMETERS)
    assert set(state.table) == {rule(3, [0, 1]), rule(1, [2]), rule(0, [3])}
