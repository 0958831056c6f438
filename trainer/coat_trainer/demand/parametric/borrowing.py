"""A market's model as a departure from one that was fitted to more offers: its network's, or its own history's.

Each of the market's three indices is

    index(x) = mean + c * (lender's index(x) - mean) + level + own effects(x),    c ~ N(1, _TRANSFER_SD^2)

The level has the variance that the lender found between its markets. The own effects start with small variances, which
empirical Bayes raises as far as the market's log calls for. So a thin market takes the lender nearly as it is.
A market whose offers are likelier under a lone market's prior is too unlike the lender, and borrows nothing.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from coat_store.text.values import value_key
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.parametric.design import ModelDesign
from coat_trainer.demand.parametric.likelihood import linear_indices
from coat_trainer.demand.parametric.model import ParametricModel, SegmentedPosterior, fit_parametric, warm_start
from coat_trainer.demand.parametric.posterior import Effect, Posterior, Prior
from coat_trainer.demand.training_data import FOLDS, Folds, TrainingData
from coat_trainer.offers.offers import Covariate

_TRANSFER_SD = 0.2  # Larger lets a short log weaken or reverse the lender's effects, by chance too.
_OWN_SD_SCALE = 0.35  # Of a lone market's prior on its effects. Larger follows an odd market sooner, and noise too.
_LEVEL_SD = (1.2, 0.6, 0.9)  # Of each index, where the lender has no markets to show how much they differ.
_CENTRING_ROWS = 2_000


class _Source(NamedTuple):
    """Where a lender's covariate comes from: a column of the borrower's, perhaps through a table of codes."""

    column: int | None
    codes: Floats | None = None
    constant: float = np.nan


@dataclass(frozen=True)
class Recoding:
    """Turns one log's covariates into another's. A covariate or a value that the other lacks becomes a blank."""

    sources: Sequence[_Source]

    @classmethod
    def of(cls, own: Sequence[Covariate], theirs: Sequence[Covariate], constants: Mapping[str, float]) -> Self:
        """`constants` have the values, by name, of covariates that are not taken from `own`."""
        unused, sources = dict(enumerate(own)), []
        for wanted in theirs:
            kind = wanted.name, wanted.labels is None
            column = next((at for at, each in unused.items() if (each.name, each.labels is None) == kind), None)
            if column is None or wanted.name in constants:
                sources.append(_Source(None, constant=constants.get(wanted.name, np.nan)))
            elif (labels := unused.pop(column).labels) is None:
                sources.append(_Source(column))
            else:
                codes = {value_key(label): code for code, label in enumerate(wanted.labels or ())}
                sources.append(_Source(column, np.array([codes.get(value_key(label), np.nan) for label in labels])))
        return cls(sources)

    def __call__(self, values: Floats) -> Floats:
        recoded = np.empty((len(values), len(self.sources)))
        for into, (column, codes, constant) in zip(recoded.T, self.sources, strict=True):
            own = constant if column is None else values[:, column]
            into[:] = own if codes is None else codes[np.asarray(own, dtype=int)]
        return recoded


@dataclass(frozen=True)
class Lender:
    """Models that were fitted to other offers too, as one market sees them."""

    covariates: Sequence[Covariate]
    models: Sequence[ParametricModel]
    """One for each fold, fitted without the market's offers of that fold."""
    usual: float
    """The market's markup that stands for the models' usual one."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """As in `Recoding`."""

    @classmethod
    def of_history(cls, data: TrainingData) -> Self:
        """The model of offers that are in no fold, because they decide nothing."""
        design, order = ModelDesign(data), np.random.default_rng(0).permutation(len(data))
        model = fit_parametric(design, data.take(order), warm_start(design, data, order))
        return cls(without_values(data.covariates), [model] * FOLDS, design.usual)


def without_values(covariates: Sequence[Covariate]) -> list[Covariate]:
    return [replace(each, values=np.empty(0)) for each in covariates]


@dataclass(frozen=True)
class _Indices:
    """A lender's indices for a borrower's offers, less their `mean`, as rows x 3."""

    model: ParametricModel
    recoding: Recoding
    mean: Floats

    def __call__(self, values: Floats) -> Floats:
        entries = self.model.design.entries(self.recoding(values), None, self.model.segments)
        return np.asarray(linear_indices(*entries, self.model.likeliest.posterior.coefficients).T - self.mean)


def fit_folds(data: TrainingData, folds: Folds, threads: Executor, lender: Lender | None) -> list[ParametricModel]:
    """A model for each fold, fitted on the other folds. Each thread copies its own rows, to spare memory."""
    design = ModelDesign(data, lender.usual if lender else None)
    alone = warm_start(design, data, folds.order)
    starts = [(design, alone)] * FOLDS
    if lender:
        recoding = Recoding.of(data.covariates, lender.covariates, lender.constants)
        borrowed = [
            _borrow(design, model, recoding, data, folds.training(fold)) for fold, model in enumerate(lender.models)
        ]
        trial = warm_start(borrowed[0][0], data, folds.order, borrowed[0][1])
        starts = borrowed if trial.posterior.log_marginal_likelihood > alone.log_marginal_likelihood else starts

    def fit(fold: int) -> ParametricModel:
        its_design, start = starts[fold]
        return fit_parametric(its_design, data.take(folds.training(fold)), start)

    return list(threads.map(fit, range(FOLDS)))


def _borrow(
    design: ModelDesign, model: ParametricModel, recoding: Recoding, data: TrainingData, rows: Ints
) -> tuple[ModelDesign, SegmentedPosterior]:
    """The design with the lender's indices as columns, and the prior under which it predicts as the lender does."""
    uncentred, curve, theirs = _Indices(model, recoding, np.zeros(3)), model.likeliest, model.design
    centre = uncentred(data.values_of(rows[:_CENTRING_ROWS])).mean(axis=0)
    borrowing = design.borrowing(replace(uncentred, mean=centre))
    columns, weights = theirs.markup_term.entries(design.markup_term.knots * theirs.usual / design.usual)
    mean = np.zeros((3, borrowing.width))
    mean[:, 0], mean[:, design.width :] = centre, np.eye(3)
    mean[:, design.basis.width : design.width - 1] = linear_indices(
        columns + theirs.basis.width, weights, curve.posterior.coefficients
    )
    between, one = curve.posterior.deviations("market"), np.ones((1, 1))
    effects = [
        *(Effect(index, 0, one, between.get(index, sd)) for index, sd in enumerate(_LEVEL_SD)),
        *(Effect(index, design.width + index, one, _TRANSFER_SD) for index in range(3)),
        *design.effects(_OWN_SD_SCALE),
    ]
    return borrowing, SegmentedPosterior(Posterior.from_prior(Prior.of(mean, effects)), (), curve.form)
