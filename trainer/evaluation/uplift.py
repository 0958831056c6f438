"""A policy's gain over the logged prices."""

import numpy as np

from policy_store.evidence import Estimate
from trainer.arrays import Floats


def relative_gain(new: Floats, old: Floats) -> Estimate:
    """The ratio of two means over the same offers, less one, with its delta-method interval."""
    ratio = new.mean() / old.mean()
    margin = 1.96 * (new - ratio * old).std() / np.sqrt(len(old)) / abs(old.mean())
    return Estimate(estimate=ratio - 1, low=ratio - 1 - margin, high=ratio - 1 + margin)
