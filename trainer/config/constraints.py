"""The config's business rules: limits, relations, and the markups of segments."""

import math
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Discriminator, Field, Tag, model_validator

from policy_store.features import Name
from policy_store.money import Amount
from trainer.config.section import Label, Section, Share


class Range(Section):
    """Part of a number feature. Its ends are always among the feature's cuts."""

    at_least: float | None = None
    below: float | None = None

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
    Annotated[tuple[Label, ...], Field(min_length=1), Tag("values")] | Annotated[Range, Tag("range")],
    Discriminator(lambda subset: "range" if isinstance(subset, dict | Range) else "values"),
]


class Limit(Section):
    metric: Literal["conversion", "price_decreases", "price_increases"]
    within: Annotated[float, Field(ge=0, strict=True)] | None = None
    min: Share | None = None
    max: Share | None = None
    where: dict[Name, Subset] = {}
    per_rule: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.within is None) == (self.min is None and self.max is None):
            raise ValueError("give either within, or min and/or max")
        if self.within is not None and self.metric != "conversion":
            raise ValueError(f"within is a band round the logged conversion; give {self.metric} a min or a max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self

    def ends(self, logged_conversion: float) -> tuple[float, float]:
        """The lowest and highest share allowed."""
        if self.within is not None:
            return logged_conversion * (1 - self.within), logged_conversion * (1 + self.within)
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


class SegmentMarkups(Section):
    """Some markups and a segment. `[[allowed]]` holds the segment to them; `[[reserved]]` holds them to it."""

    where: dict[Name, Subset] = Field(min_length=1)
    markups: Annotated[tuple[Amount, ...], Field(min_length=1)] | None = None
    min: Amount | None = None
    max: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.markups is None) == (self.min is None and self.max is None):
            raise ValueError("give either markups, or min and/or max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self

    def includes(self, markup: float) -> bool:
        if self.markups:
            return markup in map(float, self.markups)
        return (self.min is None or markup >= float(self.min)) and (self.max is None or markup <= float(self.max))


class Monotone(Section):
    feature: Name
    markup: Literal["falls", "rises"]


class Relation(Section):
    """markup(this) >= ratio * markup(that) + gap, other features equal."""

    feature: Name
    this: Label
    that: Label
    ratio: float = Field(default=1.0, gt=0)
    gap: float = 0.0
