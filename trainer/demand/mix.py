"""The mix of bookings to expect next week."""

import numpy as np

from trainer.arrays import Floats
from trainer.cells import Aggregation
from trainer.offers.offers import Offers

_WHOLE_LOG = 0.1  # of the forecast, so that a cell not seen lately still gets a sensible markup


def forecast_shares(offers: Offers, aggregation: Aggregation, today: float | None, smoothing: float) -> Floats:
    """Each cell's share of bookings: its weekly counts, exponentially smoothed. Weeks end on `today`."""
    logged = aggregation.sum(np.ones(len(offers))) / len(offers)
    if offers.day is None or today is None:
        return logged
    recent = aggregation.sum((1 - smoothing) ** np.maximum((today - offers.day) // 7, 0))
    return np.asarray((1 - _WHOLE_LOG) * recent / recent.sum() + _WHOLE_LOG * logged)
