import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trainer.cuts import choose_cuts


@pytest.mark.parametrize(
    ("numbers", "cuts"),
    [
        (np.arange(700.0), (100, 200, 300, 400, 500, 600)),
        ([1, 2, 2, 3, np.nan], (2, 3)),
        ([0] * 1000 + list(range(1, 20)), (1,)),
        ([4, 4], ()),
        ([np.nan], ()),
    ],
)
def test_cuts_are_round_numbers_near_the_quantiles(numbers, cuts):
    assert choose_cuts(np.array(numbers, dtype=float), 7) == cuts


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40))
def test_no_bin_is_empty(numbers):
    cuts = choose_cuts(np.array(numbers), 7)
    assert len(cuts) < 7
    assert {sum(number >= cut for cut in cuts) for number in numbers} == set(range(len(cuts) + 1))
