"""Shapes of demand: the share of interested passengers who pay a markup, given what the product is worth to them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from trainer.arrays import Floats

Curve: TypeAlias = Callable[[Floats, Floats], Floats]


def logistic(markup: Floats, worth: Floats) -> Floats:
    """Half of them pay the worth. Revenue peaks at 0.8 of it."""
    return np.asarray(expit(4 * (1 - markup / worth)))


def linear(markup: Floats, worth: Floats) -> Floats:
    return np.asarray(np.clip(1 - markup / (1.7 * worth), 0, 1))


def choked(markup: Floats, worth: Floats) -> Floats:
    """A constant elasticity of -0.6, which alone would reward any rise, until a price that almost nobody pays."""
    relative = np.maximum(markup / worth, 0.3)
    return np.asarray((relative / 0.3) ** -0.6 * expit(14 * (1.2 - relative)))


def two_types(markup: Floats, worth: Floats) -> Floats:
    """Many thrifty passengers and a few lavish ones, so that revenue has two peaks."""
    return np.asarray(0.72 * expit(9 * (1 - markup / (0.6 * worth))) + 0.28 * expit(9 * (1 - markup / (1.7 * worth))))


def kinked(markup: Floats, worth: Floats) -> Floats:
    """A third of the buyers leave once the markup reaches three figures."""
    return logistic(markup, worth) * np.where(markup < 100, 1, 2 / 3)
