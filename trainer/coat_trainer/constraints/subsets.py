"""The features, values and ranges that constraints name, and their validation against `[features]`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self, TypeAlias

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from coat_store.policy.features import Feature, Name, read_cut
from coat_store.text.times import units_of
from coat_store.text.values import Value
from coat_trainer.core.cells import Levels
from coat_trainer.core.names import suggestion
from coat_trainer.core.section import Label, Section

FeatureSet: TypeAlias = Annotated[tuple[Name, ...], Field(min_length=2)]


class RangeSettings(Section):
    """A half-open range of a number feature. Its ends are always among the feature's cuts."""

    at_least: float | None = None
    below: float | None = None

    @field_validator("at_least", "below", mode="before")
    @classmethod
    def _read_quantity(cls, end: Value) -> Value:
        """An end written as a time or a duration, in hours. Where it could be either, the two readings agree."""
        return read_cut(end, min(units)) if (units := units_of(end)) else end

    @property
    def ends(self) -> tuple[float, ...]:
        return tuple(end for end in (self.at_least, self.below) if end is not None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.ends:
            raise ValueError("give at_least, below or both")
        if self.at_least is not None and self.below is not None and self.at_least >= self.below:
            raise ValueError("no number is in this range; make at_least smaller than below")
        return self


Subset: TypeAlias = Annotated[
    Annotated[tuple[Label, ...], Field(min_length=1), Tag("values")] | Annotated[RangeSettings, Tag("range")],
    Discriminator(lambda subset: "range" if isinstance(subset, dict | RangeSettings) else "values"),
]


def levels_in(feature: Feature, subset: Subset) -> Levels:
    """The feature's levels that lie in the subset. A value that the feature lacks is ignored."""
    if isinstance(subset, RangeSettings):
        edges = enumerate(pairwise([-math.inf, *feature.cuts, math.inf]))
        at_least = -math.inf if subset.at_least is None else subset.at_least
        below = math.inf if subset.below is None else subset.below
        return frozenset(level for level, (low, high) in edges if at_least <= low and high <= below)
    return frozenset(level for value in subset if (level := feature.level(value)) is not None)


def range_ends(where: Mapping[str, Subset]) -> Iterator[tuple[str, float]]:
    """The ends of the ranges in a `where` table, as (feature, end)."""
    for name, subset in where.items():
        if isinstance(subset, RangeSettings):
            yield from ((name, end) for end in subset.ends)


def listed_values(where: Mapping[str, Subset]) -> Iterator[tuple[str, str]]:
    """The values that a `where` table lists, as (feature, value)."""
    for name, subset in where.items():
        if not isinstance(subset, RangeSettings):
            yield from ((name, value) for value in subset)


@dataclass(frozen=True)
class DeclaredFeatures:
    """The features as the config declares them. Each method raises a ValueError that begins with `place`."""

    features: Mapping[str, Feature]
    with_fixed_cuts: frozenset[str]
    """The number features whose cuts the config gives, so that binning cannot add one."""

    def require(self, place: str, name: str) -> Feature:
        """The feature of this name, which must be declared."""
        if name not in self.features:
            raise ValueError(f'{place}: "{name}" is not in [features]; {suggestion(name, self.features)}')
        return self.features[name]

    def require_values(self, place: str, name: str, values: Iterable[str]) -> None:
        """Check that the feature has these values. A category passes, as its values come from the log."""
        feature = self.require(place, name)
        for value in values if feature.type != "category" else ():
            if feature.level(value) is None:
                cure = suggestion(value, feature.values) if feature.values else "give a number"
                raise ValueError(f'{place}: "{value}" is not a value of "{name}"; {cure}')

    def require_subsets(self, place: str, where: Mapping[str, Subset]) -> None:
        """Check that each subset suits its feature's type, and names only its values or cuts."""
        for name, subset in where.items():
            feature = self.require(place, name)
            if isinstance(subset, RangeSettings) != (feature.type == "number"):
                form = "a range like { at_least = 3, below = 14 }" if feature.type == "number" else "a list of values"
                raise ValueError(f'{place}: "{name}" has type "{feature.type}"; give it {form}')
            if not isinstance(subset, RangeSettings):
                self.require_values(place, name, subset)
            elif name in self.with_fixed_cuts and (missing := set(subset.ends) - set(feature.cuts)):
                raise ValueError(
                    f'{place}: {feature.format(min(missing))} is not a cut of "{name}"; add it to the cuts'
                )
