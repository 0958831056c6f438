"""Empirical Bayes inference for the parametric model, with a Laplace approximation of the posterior.

    coefficients = mean + L z,    z ~ N(0, inv(A)),    A diagonal, with one variance for each effect
    z | data ~ N(z*, inv(H + A)),    z* the mode, and H the Fisher information of z
    log marginal likelihood = log L(z*) - (z*' A z* + log det(H + A) - log det A) / 2

The variances are estimated from the data, so an effect that the log does not show is shrunk towards zero. See MacKay
(1992), "Bayesian interpolation".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.parametric.basis import EffectFamily
from coat_trainer.demand.parametric.likelihood import EncodedOffers

_HYPERPRIOR_WEIGHT = 2.0  # In degrees of freedom. More steadies the variances of a small log, but adapts them less.
_MAX_HALVINGS = 12  # Of a step that lowers the log posterior; by then it is negligible.
_ROUNDING = 1e-3  # A fall in the log posterior this small may be rounding.
# A fit ends when a step changes the log marginal likelihood by less than this, or than this much a row. The last
# steps only tune the variances, which matter in a short log and hardly in a long one.
_TOLERANCE, _TOLERANCE_PER_ROW = 0.05, 2e-5


@dataclass(frozen=True)
class Effect:
    """A random effect: it adds `loadings @ z` to the coefficients of one index, from column `start` on."""

    index: int
    start: int
    loadings: Floats
    prior_sd: float
    """The standard deviation of z that is expected before any data."""
    family: EffectFamily | None = None
    """Effects of one family and index pool their variance estimates. None fixes the variance."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the coefficients: `mean + loadings @ z`, for independent normal z."""

    mean: Floats  # 3 x width
    effects: Sequence[Effect]
    effect_of: Ints
    """The effect to which each z belongs."""
    loadings: sparse.csc_array
    """Flattened coefficients x z."""

    @classmethod
    def of(cls, mean: Floats, effects: Sequence[Effect]) -> Self:
        """The prior with the loadings of `effects` assembled into one matrix."""
        effect_of = np.repeat(np.arange(len(effects)), [effect.loadings.shape[1] for effect in effects])
        loadings = np.zeros((mean.size, len(effect_of)))
        for number, effect in enumerate(effects):
            start = effect.index * mean.shape[1] + effect.start
            loadings[start : start + len(effect.loadings), effect_of == number] = effect.loadings
        return cls(mean, effects, effect_of, sparse.csc_array(loadings))

    def score_and_information(self, sample: EncodedOffers, indices: Floats) -> tuple[Floats, Floats]:
        """The likelihood's score and Fisher information with respect to z."""
        score, information = sample.score_and_information(indices, self.mean.shape[1])
        return self.loadings.T @ score, self.loadings.T @ (self.loadings.T @ information).T

    def coefficients(self, z: Floats) -> Floats:
        return np.asarray(self.mean + (self.loadings @ z).reshape(self.mean.shape))


@dataclass(frozen=True)
class Posterior:
    """The posterior mode of z, with the estimated prior variance of each effect."""

    prior: Prior
    z: Floats
    variances: Floats  # of each effect
    log_marginal_likelihood: float = -np.inf
    """By Laplace's approximation; -inf until the model is fitted."""

    @classmethod
    def from_prior(cls, prior: Prior) -> "Posterior":
        """The starting point of a fit: z at zero, and each variance at its prior value."""
        variances = np.array([effect.prior_sd**2 for effect in prior.effects])
        return cls(prior, np.zeros(len(prior.effect_of)), variances)

    @property
    def coefficients(self) -> Floats:
        return self.prior.coefficients(self.z)

    def deviations(self, family: EffectFamily) -> dict[int, float]:
        """The estimated prior standard deviation of the family's effect on each index that it has one on."""
        pairs = zip(self.prior.effects, self.variances.tolist(), strict=True)
        return {effect.index: variance**0.5 for effect, variance in pairs if effect.family == family}

    def newton_step(self, sample: EncodedOffers, indices: Floats) -> tuple[Floats, Floats]:
        """The Newton step from z towards the mode, and the posterior covariance of z."""
        score, information = self.prior.score_and_information(sample, indices)
        precision = 1 / self.variances[self.prior.effect_of]
        covariance = _invert(information + np.diag(precision))[0]
        return covariance @ (score - precision * self.z), covariance

    def with_columns(self, columns: int, effects: Sequence[Effect]) -> "Posterior":
        """This posterior with more columns and effects, the new ones at their prior."""
        prior = Prior.of(np.pad(self.prior.mean, ((0, 0), (0, columns))), [*self.prior.effects, *effects])
        wider = Posterior.from_prior(prior)
        wider.z[: len(self.z)], wider.variances[: len(self.variances)] = self.z, self.variances
        return wider


def fit_laplace(posterior: Posterior, sample: EncodedOffers, max_steps: int) -> Posterior:
    """The posterior given `sample`, starting from `posterior`.

    Fisher scoring with step halving finds the mode. The variances are updated between steps, until the log marginal
    likelihood converges.
    """
    prior, z, variances, log_marginal_likelihood = posterior.prior, posterior.z, posterior.variances, -np.inf
    indices = sample.indices(posterior.coefficients)
    log_likelihood = sample.log_likelihood(indices)
    for step in range(max_steps):
        score, information = prior.score_and_information(sample, indices)
        precision = 1 / variances[prior.effect_of]
        covariance, log_determinant = _invert(information + np.diag(precision))
        move = covariance @ (score - precision * z)
        before = log_likelihood - precision @ z**2 / 2
        for _ in range(_MAX_HALVINGS):
            indices = sample.indices(prior.coefficients(z + move))
            log_likelihood = sample.log_likelihood(indices)
            if log_likelihood - precision @ (z + move) ** 2 / 2 >= before - _ROUNDING:
                break
            move /= 2
        z = z + move
        last, log_marginal_likelihood = (
            log_marginal_likelihood,
            log_likelihood - (precision @ z**2 + log_determinant - np.log(precision).sum()) / 2,
        )
        if abs(log_marginal_likelihood - last) < max(_TOLERANCE, _TOLERANCE_PER_ROW * len(sample)):
            break
        if step:  # The first step is too far from the mode to estimate variances from.
            variances = _updated_variances(prior, variances, z, 1 - precision * covariance.diagonal())
    return Posterior(prior, z, variances, float(log_marginal_likelihood))


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


def _updated_variances(prior: Prior, variances: Floats, z: Floats, determined: Floats) -> Floats:
    """MacKay's fixed-point update of each effect's variance, with two levels of shrinkage.

        variance = (sum z^2 + k * target) / (sum gamma + k),    gamma_j = 1 - A_jj * inv(H + A)_jj

    `determined` is gamma, the effective degrees of freedom of each z, and k is `_HYPERPRIOR_WEIGHT`. An effect's target
    is its family's pooled variance, whose own target is the variance expected before any data.
    """
    squares, freedom = np.bincount(prior.effect_of, z**2), np.bincount(prior.effect_of, determined)
    variances = variances.copy()
    for index, family in {(effect.index, effect.family) for effect in prior.effects if effect.family}:
        members = [n for n, effect in enumerate(prior.effects) if (effect.index, effect.family) == (index, family)]
        expected = prior.effects[members[0]].prior_sd ** 2
        shared = (squares[members].sum() + _HYPERPRIOR_WEIGHT * expected) / (
            freedom[members].sum() + _HYPERPRIOR_WEIGHT
        )
        variances[members] = (squares[members] + _HYPERPRIOR_WEIGHT * shared) / (freedom[members] + _HYPERPRIOR_WEIGHT)
    return variances
