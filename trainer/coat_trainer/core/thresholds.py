"""How wide an interval is, which one market's estimates and a network's must agree on."""

import math

Z_95 = 1.96
"""The standard errors on each side of a 95% interval."""
MIN_DENOMINATOR_Z = 4.0
"""Standard errors. A baseline nearer zero has no relative gain, since the delta method fails there."""
_ERROR_CORRELATION = 0.2
"""The assumed correlation between an estimate's sampling error and the outcome model's bias that weighting leaves.

It was 0 to 0.35 on simulated logs. It is positive because each fold's model is fitted to the sales that the other folds
score. A larger value widens the intervals.
"""


def sampling_half_width(observed: float, unseen: float) -> float:
    """Half a 95% interval, from the standard error that the scores' spread shows and the one that it does not."""
    return Z_95 * math.sqrt(observed**2 + unseen**2 + 2 * _ERROR_CORRELATION * observed * unseen)
