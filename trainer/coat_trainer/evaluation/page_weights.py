"""Balancing weights for one product's offers, where a policy sets the markups of a whole page.

Few pages had exactly a policy's markups, so weights that needed all of them at once would be mostly noise. These assume
that the outcome model's error is a sum over products, f(a) = sum_k f_k(a_k), as the pseudoinverse estimator for slates
does (Swaminathan and others, 2017). Each f_k is the Gaussian process of `balancing_weights`, and K is block diagonal.
How two markups interact is left to the outcome model, and the interval allows for a small error there.

With z_i the indicators of offer i's markups, and t those of the target, the offer's weight is z_i' alpha, where

    alpha minimises  alpha' V alpha  +  (t - M alpha)' K (t - M alpha),    M = mean z z',    V = M / N

Markups that always moved together leave M singular, and a policy that parts them then gets a wide interval.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.demand.propensity import relative_weights
from coat_trainer.evaluation.balancing_weights import RESOLUTION, Balance, LoggedOffers, error_covariance, subclasses

# The prior on the relative error in how two markups interact: its standard deviation, and its length scale in the log
# of the markups. A larger deviation trusts the outcome model less, and widens the interval.
_INTERACTION, _INTERACTION_SCALE = 0.04, 0.25
_BINS = 10  # Of each markup in an interaction.
_RIDGE = 1e-9  # Each product's indicators add up to 1, so the system is singular.


class Markups(NamedTuple):
    """One product's markups on the pages of the offers that are weighted, as `positions`."""

    shown: Bools
    offered: Ints
    targets: Ints
    """Policies x offers. A policy that has all the offered ones leaves the product as it was logged."""
    propensity: Floats
    doubt: float = 1.0
    """The standard deviation of its f_k, over that of the product's own."""

    def take(self, mask: Bools | Ints) -> "Markups":
        return Markups(self.shown[mask], self.offered[mask], self.targets[:, mask], self.propensity[mask], self.doubt)


class _Term(NamedTuple):
    """One term of the error, on the offers of a subclass."""

    kernel: Floats
    places: Ints
    """In the kernel: of each offer's markups, and then of each policy's. -1 where a product was not shown."""
    as_logged: Bools
    propensity: Floats


def balance_page(offers: LoggedOffers, products: Sequence[Markups], precision: float, roughness: float) -> Balance:
    """The weights for the policies that give the products their `targets`. The first product is the offers' own."""
    policies, count = products[0].targets.shape
    weights, covariance = np.zeros((policies, count)), np.zeros((policies, policies, count))
    as_logged = [(each.targets == each.offered).all(axis=1) for each in products]
    moved = (each.targets[~kept] for each, kept in zip(products, as_logged, strict=True))
    for rows in subclasses(
        offers.stratum, np.vstack([np.zeros(count, dtype=np.intp), *moved]), float(offers.copies.mean())
    ):
        own, *others = (each.take(rows) for each in products)
        terms = [_main_effect(own, as_logged[0], roughness)]
        for other, kept in zip(others, as_logged[1:], strict=True):
            terms.append(_main_effect(other, kept, 1.0))
            if other.doubt == 1 and other.shown.any() and not (kept.any() or as_logged[0].any()):
                terms.append(_interaction(own, other))
        weights[:, rows], covariance[:, :, rows] = _balance(terms, offers.sample_weight[rows], precision)
    return Balance(weights, covariance)


def _main_effect(product: Markups, as_logged: Bools, roughness: float) -> _Term:
    markups = np.vstack([product.offered, product.targets])
    support, places = np.unique(markups, return_inverse=True)
    kernel = product.doubt**2 * error_covariance(np.abs(support[:, None] - support), roughness)
    return _Term(kernel, np.where(product.shown, places.reshape(markups.shape), -1), as_logged, product.propensity)


def _interaction(one: Markups, other: Markups) -> _Term:
    """A smooth error in the two markups together. It is told apart on a coarse grid, which keeps the system small."""
    markups = np.array([np.vstack([each.offered, each.targets]) for each in (one, other)])
    shown = np.broadcast_to(other.shown, markups.shape[1:])
    cell = np.zeros(markups.shape[1:], dtype=np.intp)
    for each in markups:
        cell = cell * (_BINS + 1) + _BINS * (each - each[shown].min()) // (np.ptp(each[shown]) + 1)
    places = np.full(cell.shape, -1)
    places[shown] = np.unique(cell[shown], return_inverse=True)[1]
    centres = np.array([np.bincount(places[shown], each[shown]) / np.bincount(places[shown]) for each in markups])
    squared = np.square(RESOLUTION * (centres[:, :, None] - centres[:, None])).sum(axis=0)
    kernel = _INTERACTION**2 * np.exp(-squared / _INTERACTION_SCALE**2 / 2)
    return _Term(kernel, places, np.zeros(len(one.targets), dtype=bool), one.propensity * other.propensity)


def _balance(terms: Sequence[_Term], weight: Floats, precision: float) -> tuple[Floats, Floats]:
    """One subclass's weights, and the covariance of the errors that they leave."""
    blocks, offered, targets = list[Floats](), [], []
    for kernel, places, as_logged, _ in terms:
        # Each block gains two places with no error of their own, for "not shown" and for "as logged".
        start, size = sum(map(len, blocks)), len(kernel)
        at = start + np.where(places < 0, size, places)
        at[1:][as_logged] = start + size + 1
        blocks.append(np.pad(kernel, (0, 2)))
        offered.append(at[0])
        targets.append(at[1:])
    within = [relative_weights(term.propensity, at) for term, at in zip(terms, offered, strict=True)]
    solved, left_over = _solve(blocks, offered, within, weight, precision)
    weights = [relative * solved[at, each] for at, relative in zip(offered, within, strict=True) for each in targets]
    return np.sum(weights, axis=0), np.sum(
        [left_over[one[:, None], other] for one in targets for other in targets], axis=0
    )


def _solve(
    blocks: Sequence[Floats], at: Sequence[Ints], within: Sequence[Floats], weight: Floats, precision: float
) -> tuple[Floats, Floats]:
    """Alpha for each target place (columns), and the covariance of the errors that it leaves."""
    kernel = block_diag(*blocks)
    size = len(kernel)
    moments, variance = np.zeros((2, size, size))
    for one, its_relative in zip(at, within, strict=True):
        for other, relative in zip(at, within, strict=True):
            pair = one * size + other
            moments += np.bincount(pair, weight * relative, size**2).reshape(size, size) / weight.sum()
            variance += np.bincount(pair, weight**2 * its_relative * relative, size**2).reshape(size, size)
    variance /= precision * (weight @ weight)
    targets = np.eye(size)
    for end, own in zip(np.cumsum([len(block) for block in blocks]), at, strict=True):
        targets[:, end - 1] = np.bincount(own, weight, size) / weight.sum()
    weighted = moments.T @ kernel
    solved = np.linalg.solve(weighted @ moments + variance + _RIDGE / precision * np.eye(size), weighted @ targets)
    missed = targets - moments @ solved
    return solved, missed.T @ kernel @ missed
