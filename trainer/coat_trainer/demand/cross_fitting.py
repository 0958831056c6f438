"""Cross-fitting of the outcome, quantity and propensity models (Chernozhukov and others, 2018).

Each offer is predicted by models fitted without its fold, so that overfitting does not bias the doubly robust score.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from coat_trainer.config.market import DemandSettings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.extrapolation_penalty import ExtrapolationPenalty, fit_penalty
from coat_trainer.demand.nested import Choice, choices, nested, purchases
from coat_trainer.demand.network import NetworkDemand
from coat_trainer.demand.outcome_model import DemandModel, OutcomeModel, fit_custom_model
from coat_trainer.demand.overlap import Overlap, measure_overlap
from coat_trainer.demand.parametric.borrowing import Lender, fit_folds
from coat_trainer.demand.propensity import Propensity, fit_propensity
from coat_trainer.demand.quantity_model import QuantityModel, fit_quantity_model
from coat_trainer.demand.training_data import FOLDS, Folds, TrainingData
from coat_trainer.offers.offers import Offers

Prior = Offers | NetworkDemand | None

_BEND_STEP, _BEND_ROWS = 0.2, 20_000  # The bend is measured over a usual step in price, on a sample.


@dataclass(frozen=True)
class Demand:
    """One market's fitted nuisance models, with the data and the folds that they were fitted on."""

    data: TrainingData
    grid: Floats
    folds: Folds
    models: Sequence[OutcomeModel]
    """One for each fold, fitted without it."""
    fitted: Floats
    """Each offer's out-of-fold purchase probability at its logged markup."""
    propensity: Propensity
    overlap: Overlap
    penalties: Sequence[ExtrapolationPenalty]
    """One for each of `models`."""
    quantity_models: Sequence[QuantityModel]
    """One for each fold, fitted without it."""
    lenders: Sequence[str] = ()
    """The busiest of the other markets that the outcome models were fitted to."""
    network_precision: float | None = None
    """If its scores will count in a network's test, how many times more precise that is than the market's own."""

    def expected_quantity(self, markups: Floats) -> Floats:
        """How many each offer would buy in a sale at its entry of `markups`, out of fold."""
        if any(model.trees is not None for model in self.quantity_models):
            return predict_out_of_fold(self.data, self.folds, self.quantity_models, markups)
        return np.array([model.mean for model in self.quantity_models])[self.folds.fold]

    def expected_earnings(self, markups: Floats) -> Floats:
        """What each offer would net at its entry of `markups`, out of fold, times its sample weight."""
        sold = predict_out_of_fold(self.data, self.folds, self.models, markups) * self.expected_quantity(markups)
        return np.asarray(self.data.sample_weight * self.data.margins(markups) * sold)

    def bend(self) -> float:
        """How fast the elasticity changes with the log of the markup, on average over the sales that are expected."""
        rows, shifts = self.folds.order[:_BEND_ROWS], (-_BEND_STEP, 0, _BEND_STEP)
        sold = [
            predict_out_of_fold(self.data, self.folds, self.models, self.data.markup[rows] * np.exp(shift), rows)
            for shift in shifts
        ]
        curvature = np.diff(np.log(np.clip(sold, 1e-9, 1)), 2, axis=0)[0] / _BEND_STEP**2
        return abs(float(curvature @ sold[1] / (sold[1].sum() or 1.0)))


@contextmanager
def fold_threads(threads: int) -> Iterator[Executor]:
    """Threads for the folds to share. Each task runs on one, so that no sum depends on how many there are."""
    with threadpool_limits(1), ThreadPoolExecutor(threads) as executor:
        yield executor


def fit_demand(
    offers: Offers,
    grid: Floats,
    settings: DemandSettings,
    threads: Executor,
    prior: Prior = None,
    own_model: DemandModel | None = None,
) -> Demand:
    """Cross-fit one market's outcome, quantity and propensity models.

    Args:
        offers: The market's log.
        grid: The candidate markups, ascending.
        settings: The config's `[demand]` table.
        threads: Runs the folds side by side.
        prior: What the built-in outcome model departs from: the network's model, or one of other offers.
        own_model: A classifier to use in place of the built-in outcome model.

    Raises:
        InputError: If `own_model` cannot be given the log's columns, or does not return probabilities.
    """
    data, folds = TrainingData.of(offers, settings.half_life_weeks), Folds.of(offers)
    logged = offers.propensity, offers.from_experiment
    # An experiment's arms change from week to week. Strata by date would leave a challenger's markups unsupported in
    # every earlier week, however often they were tried since. The outcome model still adjusts for the date.
    stratified = data.without_date() if offers.from_experiment and offers.all_randomised else data
    pending = threads.submit(fit_propensity, stratified, folds, grid, settings.propensity_smoothing, *logged)
    models: Sequence[OutcomeModel]
    network = None
    if own_model is not None:
        models = [fit_custom_model(own_model, data.take(folds.training(fold))) for fold in range(FOLDS)]
    else:
        models, borrows = _fit_built_in(offers, data, folds, prior, settings.half_life_weeks, threads)
        network = prior if borrows and isinstance(prior, NetworkDemand) else None
    fitted = predict_out_of_fold(data, folds, models, data.markup)
    propensity = pending.result()
    overlap = measure_overlap(data, propensity, network.sales if network else 0)
    penalties = threads.map(partial(fit_penalty, data, propensity, overlap), models, map(folds.training, range(FOLDS)))
    quantity_models = threads.map(partial(fit_quantity_model, data), map(folds.training, range(FOLDS)))
    lenders = network.busiest(offers.market) if network else ()
    return Demand(
        data, grid, folds, models, fitted, propensity, overlap, list(penalties), list(quantity_models), lenders
    )


def _fit_built_in(
    offers: Offers, data: TrainingData, folds: Folds, prior: Prior, half_life_weeks: float, threads: Executor
) -> tuple[Sequence[OutcomeModel], bool]:
    """The folds' models, in two stages if the product has rivals, and whether they rest on the network's."""
    if (chosen := choices(offers)) is None:
        prior = None if isinstance(prior, NetworkDemand) and prior.choice else prior  # That is of other purchases too.
        return _fit_stage(offers, data, folds, prior, threads)
    network = prior if isinstance(prior, NetworkDemand) and prior.choice else None
    its_choice = network and network.choice and replace(network.choice, known=network.known)
    models, _ = _fit_stage(chosen, TrainingData.of(chosen, half_life_weeks), Folds.of(chosen), its_choice, threads)
    choice = [Choice.of(model, offers, data) for model in models]
    bought, sees_rivals = purchases(offers, data, folds, choice, network.sees_rivals if network else None)
    models, borrows = _fit_stage(bought, TrainingData.of(bought, half_life_weeks), folds, network, threads)
    return nested(models, choice, sees_rivals=sees_rivals), borrows


def _fit_stage(
    offers: Offers, data: TrainingData, folds: Folds, prior: Prior, threads: Executor
) -> tuple[Sequence[OutcomeModel], bool]:
    if isinstance(prior, NetworkDemand):
        return prior.models_of(offers, data, folds, threads)
    return fit_folds(data, folds, threads, Lender.of_history(TrainingData.of(prior, np.inf)) if prior else None), False


def predict_out_of_fold(
    data: TrainingData,
    folds: Folds,
    models: Sequence[OutcomeModel | QuantityModel],
    markups: Floats,
    rows: Ints | None = None,
) -> Floats:
    """The prediction for each of `rows`, or each offer, at its entry of `markups`, by the model without its fold."""
    rows = np.arange(len(data)) if rows is None else rows
    predictions, fold_of = np.zeros(len(rows)), folds.fold[rows]
    for fold, model in enumerate(models):
        if len(own := np.flatnonzero(fold_of == fold)):
            predictions[own] = model.predict(data.values_of(rows[own]), markups[own, None])[:, 0]
    return predictions
