"""A search that is short of memory or time may miss the best table, but what it claims must still be true."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from tests.trainer.optimiser.brute_force import optimum, value_of
from tests.trainer.optimiser.problems import EXAMPLES, KINDS, random_problem
from trainer.optimiser import deadline, search


def assert_claims_are_true(seed, seconds=math.inf):
    problem = random_problem([seed, 4], np.random.default_rng([seed, 5]).choice([*KINDS], 1 + seed % 2))
    record, best = search.Search(problem, deadline.Deadline(seconds)).run(), optimum(problem)
    assert not record.table or value_of(problem, record.table) is not None
    assert not best or record.bound >= best[0] - 1e-7 * problem.cells.reward_range
    assert not (best and record.impossible)


@pytest.mark.parametrize("seed", range(2 * EXAMPLES))
def test_a_search_short_of_memory_claims_only_what_is_true(seed, monkeypatch):
    monkeypatch.setattr(search, "MEMORY", 2.1e5)
    assert_claims_are_true(seed)


@pytest.mark.parametrize("seed", range(2 * EXAMPLES))
def test_a_search_cut_short_at_any_step_claims_only_what_is_true(seed, monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=count().__next__))
    assert_claims_are_true(seed, seconds=7 * seed % 120)
