import numpy as np
import pytest

from coat_trainer.core.cells import Aggregation, Axis


@pytest.mark.parametrize("keeps_empty", [True, False])
def test_rows_find_their_cells_whether_or_not_empty_ones_are_listed(keeps_empty):
    levels = np.array([[2, 1], [0, 3], [2, 1], [1, 0]])
    whole = Aggregation.of([Axis("a", 3, ordered=True), Axis("b", 4, ordered=False)], levels)
    aggregation = whole if keeps_empty else whole.occupied()
    assert len(aggregation.levels) == (12 if keeps_empty else 3)
    assert np.array_equal(aggregation.levels[aggregation.cell], levels)
    assert np.array_equal(aggregation.levels[aggregation.over(levels[2:]).cell], levels[2:])
