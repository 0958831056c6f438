"""Finding what smooth, additive effects miss: sharp segments of bookings, and sharp steps in the curve."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from trainer.arrays import Floats
from trainer.demand.likelihood import INTEREST, WORTH, Sample
from trainer.demand.posterior import Effect, Posterior
from trainer.demand.segments import Segment

SPREADS = {INTEREST: 0.8, WORTH: 1.5}
"""How far a segment is expected to move each index, in log odds."""
_BEAM = 40
_DISTINCT = 0.85  # Many candidates are nearly the same, so the odds against a lucky one are less than their count.


def find_segments(
    posterior: Posterior, sample: Sample, parts: Sequence[Segment], odds: Floats, inside: Floats, most: int
) -> dict[Segment, float]:
    """Joins of up to three parts that the fit's errors show, each with the evidence that chance alone could give it.

    `inside` is offers x parts, and `odds` the logarithm of the odds against guessing each part.
    """
    indexes = sample.indexes(posterior.coefficients)
    errors, slopes = (part.astype(np.float32) for part in sample.sensitivities(indexes))
    found = [(index, join) for index in SPREADS for join in _beam(inside, odds, errors, slopes[:, index])]
    candidates = np.stack([_all_of(inside, join) * slopes[:, index] for index, join in found])
    # What each candidate would explain, and its information, once the model's other effects have adjusted to it.
    design = np.zeros((len(sample), posterior.prior.mean.shape[1]), dtype=np.float32)
    np.put_along_axis(design, sample.columns.astype(np.intp), sample.weights, axis=1)
    shared = np.hstack([(candidates * slope) @ design for slope in slopes.T]) @ posterior.prior.loadings
    move, covariance = posterior.newton_step(sample, indexes)
    score, information = candidates @ errors - shared @ move, candidates @ candidates.T - shared @ covariance @ shared.T
    hurdles = np.array([1 + _DISTINCT * (odds[list(join)].sum() - math.lgamma(len(join) + 1)) for _, join in found])
    chosen = _select(score, information, np.array([SPREADS[index] ** 2 for index, _ in found]), hurdles, most)
    return {tuple(test for part in found[each][1] for test in parts[part]): hurdles[each] for each in chosen}


def find_steps(posterior: Posterior, sample: Sample, steps: Sequence[Effect], most: int) -> list[Effect]:
    """Those of the steps, such as a drop in sales at a round price, that the fit's errors show."""
    if not steps:
        return []
    indexes, wider = sample.indexes(posterior.coefficients), posterior.with_columns(0, steps).prior
    score, information = wider.score_and_information(sample, indexes)
    move, covariance = posterior.newton_step(sample, indexes)
    new = slice(len(move), None)
    shared = information[new, : len(move)]
    score, information = score[new] - shared @ move, information[new, new] - shared @ covariance @ shared.T
    variances, hurdles = np.array([step.spread**2 for step in steps]), np.full(len(steps), 1 + math.log(len(steps)))
    return [steps[each] for each in _select(score, information, variances, hurdles, most)]


def _beam(inside: Floats, odds: Floats, errors: Floats, slope: Floats) -> list[tuple[int, ...]]:
    """The joins of one, two and three parts within which the errors lean furthest to one side."""
    found: list[tuple[int, ...]] = []
    beam: list[tuple[int, ...]] = [()]
    for width in (inside.shape[1], _BEAM, _BEAM):
        within = np.stack([_all_of(inside, join) for join in beam])
        leaning = ((within * (errors * slope)) @ inside) ** 2 / ((within * slope**2) @ inside + 1)
        leaning -= odds + np.array([odds[list(join)].sum() for join in beam])[:, None]
        rows, parts = np.unravel_index(np.argsort(-leaning, axis=None, kind="stable")[: 6 * width], leaning.shape)
        ranked = zip(rows.tolist(), parts.tolist(), strict=True)
        longer = (tuple(sorted((*beam[row], part))) for row, part in ranked if part not in beam[row])
        if not (beam := list(dict.fromkeys(longer))[:width]):
            break
        found += beam[:_BEAM]
    return found


def _all_of(inside: Floats, join: tuple[int, ...]) -> Floats:
    return reduce(np.multiply, (inside[:, part] for part in join), np.ones(len(inside), dtype=inside.dtype))


def _select(score: Floats, information: Floats, variances: Floats, hurdles: Floats, most: int) -> list[int]:
    """Forward selection of the candidates whose log Bayes factor clears their hurdle."""
    chosen: list[int] = []
    while len(chosen) < most:
        damping = 1 + variances * np.maximum(information.diagonal(), 0)
        margin = (score**2 * variances / damping - np.log(damping)) / 2 - hurdles
        margin[chosen] = -np.inf
        if margin[best := int(margin.argmax())] < 0:
            break
        chosen.append(best)
        pull = information[best] * variances[best] / damping[best]
        score, information = score - pull * score[best], information - np.outer(pull, information[best])
    return chosen
