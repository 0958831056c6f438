"""The constants of an interval, which one market's estimates and a fleet's must share."""

Z_95 = 1.96
"""The standard errors on each side of a 95% interval."""
MIN_DENOMINATOR_Z = 4.0
"""Standard errors. A baseline nearer zero has no relative gain, since the delta method fails there."""
