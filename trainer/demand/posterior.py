"""Fitting the smooth model by empirical Bayes: each effect is shrunk as far as the log fails to show it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from trainer.arrays import Floats, Ints
from trainer.demand.basis import Kind
from trainer.demand.likelihood import Sample

_CONVICTION = 2.0  # A family's variance, and the expected one, each count as much as this many well-measured z.


@dataclass(frozen=True)
class Effect:
    """Coefficients (3 x width, flattened) may move by `patterns @ z`, from `start` on in one index's row."""

    index: int
    start: int
    patterns: Floats
    spread: float
    """The standard deviation of z that is expected before any data."""
    family: Kind | None = None
    """Effects of one family and index learn their spread from each other. None: the spread is known."""


@dataclass(frozen=True)
class Prior:
    mean: Floats  # 3 x width
    effects: Sequence[Effect]

    @cached_property
    def effect_of(self) -> Ints:
        """For each z."""
        return np.repeat(np.arange(len(self.effects)), [effect.patterns.shape[1] for effect in self.effects])

    @cached_property
    def loadings(self) -> sparse.csc_array:
        """Flattened coefficients x z."""
        loadings = np.zeros((self.mean.size, len(self.effect_of)))
        for number, effect in enumerate(self.effects):
            start = effect.index * self.mean.shape[1] + effect.start
            loadings[start : start + len(effect.patterns), self.effect_of == number] = effect.patterns
        return sparse.csc_array(loadings)

    def score_and_information(self, sample: Sample, indexes: Floats) -> tuple[Floats, Floats]:
        """Of the likelihood, for z."""
        score, information = sample.score_and_information(indexes, self.mean.shape[1])
        return self.loadings.T @ score, self.loadings.T @ (self.loadings.T @ information).T

    def coefficients(self, z: Floats) -> Floats:
        return np.asarray(self.mean + (self.loadings @ z).reshape(self.mean.shape))


@dataclass(frozen=True)
class Posterior:
    """The most probable z, and the variances that go with it."""

    prior: Prior
    z: Floats
    variances: Floats  # of each effect
    evidence: float = -np.inf
    """The logarithm of the chance of the outcomes under the prior."""

    @classmethod
    def before_data(cls, prior: Prior) -> "Posterior":
        variances = np.array([effect.spread**2 for effect in prior.effects])
        return cls(prior, np.zeros(len(prior.effect_of)), variances)

    @property
    def coefficients(self) -> Floats:
        return self.prior.coefficients(self.z)

    def newton_step(self, sample: Sample, indexes: Floats) -> tuple[Floats, Floats]:
        """How far z still is from the mode, and its covariance."""
        score, information = self.prior.score_and_information(sample, indexes)
        precision = 1 / self.variances[self.prior.effect_of]
        covariance = _invert(information + np.diag(precision))[0]
        return covariance @ (score - precision * self.z), covariance

    def with_columns(self, columns: int, effects: Sequence[Effect]) -> "Posterior":
        prior = Prior(np.pad(self.prior.mean, ((0, 0), (0, columns))), [*self.prior.effects, *effects])
        wider = Posterior.before_data(prior)
        wider.z[: len(self.z)], wider.variances[: len(self.variances)] = self.z, self.variances
        return wider


def refine(posterior: Posterior, sample: Sample, steps: int) -> Posterior:
    """Fisher scoring on z, each step with MacKay's update of the variances, until the evidence settles."""
    prior, z, variances, evidence = posterior.prior, posterior.z, posterior.variances, -np.inf
    indexes = sample.indexes(posterior.coefficients)
    likelihood = sample.log_likelihood(indexes)
    for step in range(steps):
        score, information = prior.score_and_information(sample, indexes)
        precision = 1 / variances[prior.effect_of]
        covariance, log_determinant = _invert(information + np.diag(precision))
        move = covariance @ (score - precision * z)
        before = likelihood - precision @ z**2 / 2
        for _ in range(12):
            indexes = sample.indexes(prior.coefficients(z + move))
            likelihood = sample.log_likelihood(indexes)
            if likelihood - precision @ (z + move) ** 2 / 2 >= before:
                break
            move /= 2
        z = z + move
        last, evidence = evidence, likelihood - (precision @ z**2 + log_determinant - np.log(precision).sum()) / 2
        if abs(evidence - last) < 0.05:
            break
        if step:  # The first step is too wild to judge spreads by.
            variances = _variances(prior, variances, z, 1 - precision * covariance.diagonal())
    return Posterior(prior, z, variances, float(evidence))


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


def _variances(prior: Prior, variances: Floats, z: Floats, determined: Floats) -> Floats:
    """Each effect's own estimate, drawn towards its family's, which is drawn towards what was expected."""
    squares, freedom = np.bincount(prior.effect_of, z**2), np.bincount(prior.effect_of, determined)
    variances = variances.copy()
    for index, family in {(effect.index, effect.family) for effect in prior.effects if effect.family}:
        members = [n for n, effect in enumerate(prior.effects) if (effect.index, effect.family) == (index, family)]
        expected = prior.effects[members[0]].spread ** 2
        shared = (squares[members].sum() + _CONVICTION * expected) / (freedom[members].sum() + _CONVICTION)
        variances[members] = (squares[members] + _CONVICTION * shared) / (freedom[members] + _CONVICTION)
    return variances
