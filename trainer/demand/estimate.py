"""Cross-fitted models of one market's demand."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from trainer.arrays import Floats
from trainer.config.market import DemandSettings
from trainer.demand.borrowing import borrow
from trainer.demand.folds import FOLDS, Folds
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.outcome import OutcomeModel, fit_outcome
from trainer.demand.own_model import DemandModel, fit_own_model
from trainer.demand.propensity import Propensity, fit_propensity
from trainer.offers.offers import Offers


@dataclass(frozen=True)
class Demand:
    history: History
    folds: Folds
    propensity: Propensity
    models: Sequence[OutcomeModel]
    """One for each fold, fitted without it."""
    fitted: Floats
    """Each offer's chance of a sale at its own markup, by the model that never saw it."""

    @property
    def grid(self) -> Floats:
        return self.propensity.grid

    @property
    def elasticity_error(self) -> float:
        """About the standard error with which the log can show how sales respond to price."""
        return float(1 / max(self.propensity.variation * np.sqrt(self.history.sold.sum()), 1e-9))

    def held_out_chances(self, markups: Floats) -> Floats:
        """Each offer's chance of a sale at a markup of its own, by the model that never saw it."""
        return _held_out_chances(self.history, self.folds, self.models, markups)


def fit_demand(
    offers: Offers,
    grid: Floats,
    settings: DemandSettings,
    threads: Executor,
    peers: Sequence[Offers] = (),
    own_model: DemandModel | None = None,
) -> Demand:
    history, folds = History.of(offers, settings.half_life_weeks), Folds.of(offers)
    propensity = threads.submit(fit_propensity, history, folds, grid, settings.propensity_smoothing, offers.propensity)
    trainings = (folds.training(fold) for fold in range(FOLDS))
    models: list[OutcomeModel]
    if own_model is None:
        layout, seconds = Layout(history), settings.time_budget / FOLDS
        borrowed = borrow(layout, history, peers) if peers else None
        models = list(threads.map(lambda rows: fit_outcome(layout, history.take(rows), borrowed, seconds), trainings))
    else:
        models = [fit_own_model(own_model, history.take(rows)) for rows in trainings]
    return Demand(history, folds, propensity.result(), models, _held_out_chances(history, folds, models, offers.markup))


def _held_out_chances(history: History, folds: Folds, models: Sequence[OutcomeModel], markups: Floats) -> Floats:
    chances = np.zeros(len(history))
    for fold, model in enumerate(models):
        rows = folds.held_out(fold)
        chances[rows] = model.chances(history.values[rows], markups[rows, None])[:, 0]
    return chances
