"""One market's offers, clean and numeric: what reading a log produces and training consumes."""

from dataclasses import dataclass

import numpy as np

from policy_store.features import Feature
from trainer.arrays import Bools, Floats, Ints
from trainer.cells import Aggregation, Axis

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Covariate:
    """A column that the demand model sees, unbinned."""

    name: str
    values: Floats
    """Numbers with NaN for blanks; or, for a category, codes from 0 in which a blank is a code like any other."""
    labels: tuple[str, ...] | None = None
    """The values of a category or an ordered feature by code; None for a number."""
    ordered: bool = False
    """Whether the codes of `labels` are in a meaningful order."""
    cuts: tuple[float, ...] = ()
    """Where rules may cut a number."""

    @property
    def is_category(self) -> bool:
        return self.labels is not None and not self.ordered


@dataclass(frozen=True)
class Offers:
    """Every array has one entry for each offer, in the log's order."""

    market: str
    features: tuple[Feature, ...]
    levels: Ints
    """Offers x features: each offer's level in each feature."""
    covariates: tuple[Covariate, ...]
    """The features, then the demand context, then the fare if it is logged."""
    markup: Floats
    accepted: Bools
    day: Ints | None = None
    """Days since 1970-01-01."""
    group: Ints | None = None
    """Codes from 0; offers that share one stay in one fold."""
    propensity: Floats | None = None
    """The logged chance of the markup offered; NaN where it is blank."""

    def __len__(self) -> int:
        return len(self.markup)

    @property
    def earning(self) -> Bools:
        """The sales at a markup above zero."""
        return self.accepted & (self.markup > 0)

    @property
    def groups(self) -> Ints:
        """`group`, or one for each offer where the log names none."""
        return np.arange(len(self)) if self.group is None else self.group

    def aggregation(self) -> Aggregation:
        axes = [Axis(feature.name, len(feature.labels), feature.type != "category") for feature in self.features]
        return Aggregation.of(axes, self.levels)


def last_day(days: Ints) -> float:
    """A few mistyped dates must not make every true one ancient."""
    return float(np.quantile(days, 0.995, method="higher"))


def is_dearer(markup: Floats | float, other: Floats | float) -> Bools:
    return np.asarray(markup - other > _ROUNDING)
