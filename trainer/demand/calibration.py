"""Making each booking's demand curve plausible."""

import numpy as np

from trainer.arrays import Floats


def calibrate(chances: Floats, grid: Floats, offered: Floats, elasticity: tuple[float, float] | None) -> Floats:
    """Curves (bookings x grid) that never rise and keep within the range of elasticity, if one is given.

    Each still passes through the model's chance at the markup that was offered, where the log says most.
    """
    if len(grid) == 1:
        return chances
    raw = np.log(chances)
    steepest, flattest = np.full(len(grid) - 1, -np.inf), np.zeros(len(grid) - 1)
    if elasticity:  # It has no meaning at a markup of zero or less.
        positive = grid[:-1] > 0
        steepest[positive], flattest[positive] = np.outer(elasticity, np.diff(np.log(grid[grid > 0])))
    steps = np.diff(raw, axis=1)
    change = np.zeros_like(raw)
    np.cumsum(np.clip(steps, steepest, flattest) - steps, axis=1, out=change[:, 1:])
    place = np.interp(offered, grid, np.arange(len(grid)))
    rows, left = np.arange(len(raw)), np.minimum(place.astype(int), len(grid) - 2)
    at_offer = change[rows, left] + (place - left) * (change[rows, left + 1] - change[rows, left])
    return np.asarray(np.exp(np.minimum(raw + change - at_offer[:, None], 0)))
