"""The constants of an interval, which one market's estimates and a network's must share."""

Z_95 = 1.96
"""The standard errors on each side of a 95% interval."""
MIN_DENOMINATOR_Z = 4.0
"""Standard errors. A baseline nearer zero has no relative gain, since the delta method fails there."""
ERROR_CORRELATION = 0.2
"""The assumed correlation between an estimate's sampling error and the outcome model's bias that weighting leaves.

It was 0 to 0.35 on simulated logs. It is positive because each fold's model is fitted to the sales that the other folds
score. A larger value widens the intervals.
"""
