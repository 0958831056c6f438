"""The interface that every kind of business constraint implements."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from typing import ClassVar

from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.subsets import DeclaredFeatures
from coat_trainer.core.arrays import Ints
from coat_trainer.core.section import Section
from coat_trainer.optimiser.constraints import Constraint

DEFAULT_CURE = "change the table, or the config"


class Scope(IntEnum):
    """What a constraint restricts. Constraints are bound, checked and reported in this order."""

    RULE = 0
    BOOKINGS = 1
    RULE_PAIR = 2


@dataclass(frozen=True)
class ViolationDetails:
    """A violation, with the facts that its message may quote. Each tuple has one entry for each rule at fault."""

    place: str
    """Where the constraint is in the config, such as `limits[2]`."""
    constraint: Constraint
    market: MarketContext
    value: float
    """The measured value that is out of bounds."""
    markups: tuple[Decimal, ...]
    tested: tuple[frozenset[str], ...]
    """The features on which the rule has a condition."""
    cells: tuple[Ints, ...]
    """The cells of the log that the rule covers."""


class ConstraintSettings(Section):
    """One business constraint of a config.

    A field of `MarketSettings` that holds a subclass, or a tuple of them, is validated, enforced in training and
    checked on import with no other registration.
    """

    restricts: ClassVar[Scope] = Scope.RULE
    cure: ClassVar[str] = DEFAULT_CURE
    """What the author of a table that violates the constraint should do."""

    @property
    def needs_log(self) -> bool:
        """Whether checking it takes logged bookings. Without a log, such a constraint is reported as not checked."""
        return False

    def label(self, place: str) -> str:
        """Its name in warnings and evidence, given its place in the config."""
        return place

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        """Raise a ValueError if it names a feature or a value that the config does not declare."""

    def required_cuts(self) -> Iterable[tuple[str, float]]:
        """The (feature, cut) pairs that binning must include, as no bin may straddle the edge of a subset."""
        return ()

    def named_values(self) -> Iterable[tuple[str, str]]:
        """The (feature, value) pairs that it names. A finished policy is checked on them even if no rule names them."""
        return ()

    def named_markups(self) -> Iterable[Decimal]:
        """The markups that it names. A scaled table may land on them, round or not, unless there is a grid or step."""
        return ()

    @abstractmethod
    def bind(self, name: str, market: MarketContext) -> Constraint | None:
        """The optimiser's constraint for this market, or None if there is nothing to constrain."""

    @abstractmethod
    def describe(self, violation: ViolationDetails) -> str:
        """A violation in an analyst's words, as a clause without the cure."""


def find_constraints(value: object, place: str = "") -> Iterator[tuple[str, ConstraintSettings]]:
    """Every constraint at any depth of a config value, with its place. Lists count from 1, as an analyst does."""
    if isinstance(value, ConstraintSettings):
        yield place, value
    elif isinstance(value, Section):
        for key, child in value:
            yield from find_constraints(child, f"{place}.{key}" if place else key)
    elif isinstance(value, tuple):
        for number, child in enumerate(value, 1):
            yield from find_constraints(child, f"{place}[{number}]")
