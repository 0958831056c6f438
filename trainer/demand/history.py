"""Offers as the models take them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trainer.arrays import Bools, Floats, Ints
from trainer.offers.offers import Covariate, Offers, last_day

_SHORTEST_SEASON = 14  # days


@dataclass(frozen=True)
class History:
    covariates: tuple[Covariate, ...]
    """What the columns of `values` are. In a dated log the last is the date, so that drift is not taken for price."""
    values: Floats  # offers x covariates
    markup: Floats
    sold: Bools
    importance: Floats
    """How much each offer counts; the newest counts as one."""
    today: float | None

    @classmethod
    def of(cls, offers: Offers, half_life_weeks: float) -> Self:
        covariates, importance, today = offers.covariates, np.ones(len(offers)), None
        if offers.day is not None and np.ptp(offers.day) >= _SHORTEST_SEASON:
            today = last_day(offers.day)
            covariates += (Covariate("date", offers.day.astype(float)),)
            importance = 0.5 ** np.clip((today - offers.day) / (7 * half_life_weeks), 0, 20)
        columns = [covariate.values for covariate in covariates]
        values = np.column_stack(columns) if columns else np.zeros((len(offers), 0))
        return cls(covariates, values, offers.markup, offers.accepted, importance, today)

    def __len__(self) -> int:
        return len(self.markup)

    def take(self, rows: Ints | slice) -> "History":
        parts = self.values[rows], self.markup[rows], self.sold[rows], self.importance[rows]
        return History(self.covariates, *parts, self.today)

    def as_of_today(self, rows: Ints) -> Floats:
        """The rows' values, had they been booked on the log's last day."""
        values = self.values[rows]
        if self.today is not None:
            values[:, -1] = self.today
        return values


def usual_markup(markup: Floats) -> float:
    """The scale of a market's prices."""
    return float(np.median(markup[markup > 0]))
