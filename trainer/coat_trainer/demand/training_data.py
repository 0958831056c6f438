"""One market's offers as arrays for model fitting, and their grouped, stratified folds for cross-fitting."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.offers.offers import Covariate, Offers, deal, last_day

_MIN_DATE_SPAN = 14  # Days. A shorter log shows weekdays and not drift, so its dates are ignored.
_MAX_HALF_LIVES = 20  # Keeps the weight of a very old offer above zero.
FOLDS = 5  # With more, each model sees more of the log, and fitting takes longer in proportion.


@dataclass(frozen=True)
class TrainingData:
    """The covariates, treatment (`markup`), outcomes (`sold`, `quantity`) and sample weight of each offer."""

    covariates: tuple[Covariate, ...]
    """What the columns of `values` are. In a dated log the last is the date, so that drift is not taken for price."""
    values: Floats  # offers x covariates
    markup: Floats
    sold: Bools
    quantity: Floats
    """The number sold, which is 0 without a sale."""
    sample_weight: Floats
    """1 for the newest offers, halving with each half-life of age; and divided by the design effect."""
    today: float | None
    """The log's last day, or None if dates are not used."""
    cost: Floats | None = None
    """Of each one sold. None if the config gives no cost."""
    design_effect: float = 1.0
    """How many entries tell as much as one offer seen. It is above 1 where they are copies of a sample."""
    copies: Ints | None = None
    """As in `Offers`."""

    @classmethod
    def of(cls, offers: Offers, half_life_weeks: float) -> Self:
        """The offers' arrays, with the date as a covariate and recency weights if the log spans enough days."""
        covariates, sample_weight, today = offers.covariates, np.ones(len(offers)), None
        covariates += offers.page.beside if offers.page else ()
        if offers.day is not None and np.ptp(offers.day) >= _MIN_DATE_SPAN:
            today = last_day(offers.day)
            covariates += (Covariate("date", offers.day.astype(float)),)
            sample_weight = 0.5 ** np.clip((today - offers.day) / (7 * half_life_weeks), 0, _MAX_HALF_LIVES)
        columns = [covariate.values for covariate in covariates]
        values = np.column_stack(columns) if columns else np.zeros((len(offers), 0))
        quantity = offers.accepted.astype(float) if offers.quantity is None else offers.quantity
        effect = offers.design_effect
        parts = values, offers.markup, offers.accepted, quantity, sample_weight / effect
        return cls(covariates, *parts, today, offers.cost, effect, offers.copies)

    def __len__(self) -> int:
        return len(self.markup)

    def values_of(self, rows: Ints | slice) -> Floats:
        """`values[rows]`, by `numpy.take`, which copies whole rows several times faster than indexing does."""
        return self.values[rows] if isinstance(rows, slice) else self.values.take(rows, axis=0)

    def take(self, rows: Ints | slice) -> "TrainingData":
        parts = self.values_of(rows), self.markup[rows], self.sold[rows], self.quantity[rows], self.sample_weight[rows]
        cost = None if self.cost is None else self.cost[rows]
        copies = None if self.copies is None else self.copies[rows]
        return TrainingData(self.covariates, *parts, self.today, cost, self.design_effect, copies)

    @property
    def effective_sales(self) -> float:
        """The number of sales in a log of separate offers that would tell as much."""
        return float(self.sold.sum() / self.design_effect)

    def margins(self, markups: Floats) -> Floats:
        """What one sold earns at each offer's entry of `markups`: the markup, less any cost."""
        return markups if self.cost is None else markups - self.cost

    def grid_margins(self, grid: Floats, rows: Ints) -> Floats:
        """The same at each markup of the grid, as rows x grid; or as one row for all, if they cost the same."""
        if self.cost is None:
            return grid[None]
        cost = self.cost[rows]
        return grid - (cost if np.ptp(cost) else cost[:1])[:, None]

    def without_date(self) -> "TrainingData":
        if self.today is None:
            return self
        return replace(self, covariates=self.covariates[:-1], values=self.values[:, :-1], today=None)

    def without_treatments(self) -> "TrainingData":
        """Without the other products' markups. In an experiment they would give this one's away."""
        kept = [not covariate.is_treatment for covariate in self.covariates]
        return (
            self
            if all(kept)
            else replace(self, covariates=tuple(compress(self.covariates, kept)), values=self.values[:, kept])
        )

    def as_of_today(self, rows: Ints) -> Floats:
        """The covariates of `rows`, with the date set to the log's last day."""
        values = self.values_of(rows)
        if self.today is not None:
            values[:, -1] = self.today
        return values


def usual_markup(markup: Floats) -> float:
    """The median positive markup, which is the scale of a market's prices."""
    return float(np.median(markup[markup > 0]))


@dataclass(frozen=True)
class Folds:
    """The group and the fold of each offer."""

    group: Ints
    fold: Ints
    order: Ints
    """All rows, shuffled by group, so that any prefix is a random sample of groups."""

    @classmethod
    def of(cls, offers: Offers) -> Self:
        """Folds that keep groups whole and spread sales evenly, so that no fold is left without any."""
        group, random = offers.groups, np.random.default_rng(0)
        turn = deal(group, offers.is_paid_sale, random) if offers.turn is None else offers.turn
        order = np.argsort(random.permutation(group.max() + 1)[group], kind="stable")
        return cls(group, (turn % FOLDS).astype(np.int8), order)

    def training(self, fold: int) -> Ints:
        """The rows outside `fold`, in random order with groups together."""
        return np.asarray(self.order[self.fold[self.order] != fold])
