"""Dress rehearsals: a table for each fold, made without it, so that the fold's offers can judge it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trainer.arrays import Floats, Ints
from trainer.cells import earned
from trainer.demand.folds import Folds
from trainer.optimiser.problem import Problem
from trainer.optimiser.sketch import sketch

_MOST_NOISE = 0.002  # of the revenue


@dataclass(frozen=True)
class Trial:
    rewards: Floats  # cells x actions
    actions: Ints
    flat: int
    """The best single action."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        cells, table = problem.cells, sketch(problem)
        flat = int(cells.rewards.sum(axis=0).argmax())
        return cls(cells.rewards, cells.actions(table) if table else np.full(len(cells), flat), flat)


def noise_fitted(trials: Sequence[Trial]) -> float:
    """The revenue that a table owes to its own model's noise: what the other folds' models do not see in it.

    Rules that together add less than this are not worth having.
    """
    # Each trial's sample misses some cells, so the comparison is over those that all have.
    shared = np.all([trial.rewards.any(axis=1) for trial in trials], axis=0)[:, None]
    earnings = np.array([[earned(judge.rewards * shared, trial.actions) for trial in trials] for judge in trials])
    return float(np.clip(earnings.diagonal().mean() - earnings.mean(), 0, _MOST_NOISE * abs(earnings.mean())))


def held_out_actions(trials: Sequence[Trial], folds: Folds, cell: Ints) -> tuple[Ints, Ints]:
    """Each offer's action under the table that never saw it, and under that trial's best flat markup."""
    tables, flats = np.array([trial.actions for trial in trials]), np.array([trial.flat for trial in trials])
    return tables[folds.fold, cell], flats[folds.fold]
