"""The `TableScaler` that the service and the commands give to `Admin`: the service's one use of the trainer."""

from collections.abc import Sequence
from decimal import Decimal

from coat_store.experiments.design import ScaledTable
from coat_store.policy.ladder import Range
from coat_store.policy.policy import Policy


def scale_lazily(policy: Policy, scale: Decimal, bounds: Sequence[Range] = ()) -> ScaledTable:
    """The trainer's `scale_table`, imported on first use so that a process with no experiment never loads it."""
    from coat_trainer.scaling import scale_table

    return scale_table(policy, scale, bounds)
