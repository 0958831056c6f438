"""Forecast of next week's booking mix: the share of bookings in each cell."""

import numpy as np

from coat_trainer.core.arrays import Floats
from coat_trainer.core.cells import Aggregation
from coat_trainer.offers.offers import Offers

_WHOLE_LOG_WEIGHT = 0.1  # More follows recent weeks less, but a cell not seen lately still gets a sensible markup.


def forecast_shares(offers: Offers, aggregation: Aggregation, today: float | None, smoothing: float) -> Floats:
    """Each cell's share of bookings, by exponential smoothing of its weekly counts. Weeks end on `today`.

    An offer k weeks old has the weight (1 - smoothing)^k. Without dates, the forecast is the whole log's mix.
    """
    logged = aggregation.sum(np.ones(len(offers))) / (offers.scale * len(offers))
    if offers.day is None or today is None:
        return logged
    recent = aggregation.sum((1 - smoothing) ** np.maximum((today - offers.day) // 7, 0))
    return np.asarray((1 - _WHOLE_LOG_WEIGHT) * recent / recent.sum() + _WHOLE_LOG_WEIGHT * logged)
