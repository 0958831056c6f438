"""Type aliases for NumPy arrays of floats, integers and booleans, and the search of a sorted one."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def nearest(grid: Floats, values: Floats) -> Ints:
    """For each value, the index of the closest entry of the ascending `grid`. A tie goes to the lower."""
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, values)
