"""What the analyst may ask of one market: the tables of the config, each valid alone and all valid together."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from policy_store.features import Feature, Name, format_number
from policy_store.money import Amount, Currency, minor_unit, to_money
from policy_store.policy import MAX_FEATURES, MAX_RULES, Unseen
from trainer.config.constraints import Limit, Monotone, Range, Relation, SegmentMarkups, Subset
from trainer.config.section import Label, Section, Share
from trainer.suggestions import suggestion

MAX_GRID = 200

FeatureSet = Annotated[tuple[Name, ...], Field(min_length=2)]


class FeatureSettings(Section):
    type: Literal["number", "ordered", "category"]
    cuts: tuple[float, ...] | None = None
    """None: chosen from the market's log."""
    values: tuple[Label, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cuts is not None and self.type != "number":
            raise ValueError('only a number has cuts; remove them, or set type = "number"')
        if self.values and self.type != "ordered":
            raise ValueError('only an ordered feature lists its values; remove them, or set type = "ordered"')
        if self.type == "ordered" and not (self.values and all(value.strip() for value in self.values)):
            raise ValueError("an ordered feature needs its values in order, none of them blank; add values = [...]")
        return self

    def declared(self, name: str) -> Feature:
        """The feature as far as the config fixes it, before any log is read."""
        return Feature(name=name, type=self.type, cuts=self.cuts or (), values=self.values, blank=True)


class DemandSettings(Section):
    context: tuple[Name, ...] = ()
    method: Literal["auto", "doubly_robust", "outcome_only"] = "auto"
    elasticity: tuple[float, float] | None = None
    propensity_smoothing: float = Field(default=0.0, ge=0)
    """The width, in money, of a kernel that lets offers stand in for nearby markups. 0: none."""
    half_life_weeks: float = Field(default=52.0, gt=0)
    time_budget: float = Field(default=20.0, ge=0)
    """About how many seconds of one core XGBoost's tuning may take."""
    borrow: bool = True
    """Whether a small market starts from what the product's other markets show."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elasticity and not self.elasticity[0] < self.elasticity[1] <= 0:
            raise ValueError("elasticity runs from low to high and not above 0; write it like [-6.0, -0.1]")
        if len(set(self.context)) < len(self.context):
            raise ValueError("context names a column twice; list each once")
        return self


class Prices(Section):
    grid: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_GRID)] | None = None
    """Rising, each markup once."""
    default: Amount | None = None
    step: Annotated[Amount, Field(gt=0)] | None = None
    floor: Amount | None = None
    ceiling: Amount | None = None

    def admit(self, markup: Decimal) -> bool:
        return (self.floor is None or markup >= self.floor) and (self.ceiling is None or markup <= self.ceiling)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise ValueError("floor is above ceiling; swap them")
        if outside := [
            markup for markup in (*(self.grid or ()), self.default) if markup is not None and not self.admit(markup)
        ]:
            raise ValueError(f"{outside[0]} is outside floor and ceiling; remove it or widen them")
        return self

    @field_validator("grid")
    @classmethod
    def _sort(cls, grid: tuple[Decimal, ...] | None) -> tuple[Decimal, ...] | None:
        return grid and tuple(sorted(set(grid)))


class Rules(Section):
    max_rules: int = Field(default=50, ge=1, le=MAX_RULES, strict=True)
    max_conditions: int = Field(default=4, ge=0, le=MAX_FEATURES, strict=True)
    min_bookings: int = Field(default=1, ge=0, strict=True)
    group_categories: bool = True
    never_together: tuple[FeatureSet, ...] = ()
    always_together: tuple[FeatureSet, ...] = ()
    unseen: Unseen = "default"
    time_limit: float = Field(default=120.0, gt=0)
    """Seconds for the optimiser."""


class Mix(Section):
    smoothing: Share = 0.3


class MarketSettings(Section):
    product: Name = "upgrade"
    currency: Currency = "USD"
    features: dict[Name, FeatureSettings] = Field(max_length=MAX_FEATURES)
    demand: DemandSettings = DemandSettings()
    prices: Prices = Prices()
    rules: Rules = Rules()
    mix: Mix = Mix()
    limits: tuple[Limit, ...] = ()
    monotone: tuple[Monotone, ...] = ()
    relations: tuple[Relation, ...] = ()
    allowed: tuple[SegmentMarkups, ...] = ()
    reserved: tuple[SegmentMarkups, ...] = ()

    def subsets(self) -> Iterator[tuple[str, str, Subset]]:
        """Each entry of each `where`: its place in the config, its feature, and the part of the feature."""
        for key in ("limits", "allowed", "reserved"):
            for number, table in enumerate(getattr(self, key), 1):
                yield from ((f"{key}[{number}].where", name, subset) for name, subset in table.where.items())

    @model_validator(mode="after")
    def _check_across_tables(self) -> Self:
        for place, name in self._feature_mentions():
            if name not in self.features:
                raise ValueError(f'{place}: "{name}" is not in [features]; {suggestion(name, self.features)}')
        declared = {name: feature.declared(name) for name, feature in self.features.items()}
        if both := [name for name in self.demand.context if name in declared]:
            raise ValueError(f'demand.context: "{both[0]}" is a feature, which the model sees anyway; remove it here')
        self._check_prices()
        for place, name, subset in self.subsets():
            self._check_subset(place, declared[name], subset)
        for number, monotone in enumerate(self.monotone, 1):
            if declared[monotone.feature].type == "category":
                raise ValueError(f'monotone[{number}]: "{monotone.feature}" has no order; give it type = "ordered"')
        for number, relation in enumerate(self.relations, 1):
            _check_values(f"relations[{number}]", declared[relation.feature], (relation.this, relation.that))
            if relation.this == relation.that:
                raise ValueError(f"relations[{number}]: this and that are the same value; change one")
        return self

    def _feature_mentions(self) -> Iterator[tuple[str, str]]:
        for names in self.rules.never_together:
            yield from (("rules.never_together", name) for name in names)
        for names in self.rules.always_together:
            yield from (("rules.always_together", name) for name in names)
        yield from ((place, name) for place, name, _ in self.subsets())
        for number, monotone in enumerate(self.monotone, 1):
            yield f"monotone[{number}]", monotone.feature
        for number, relation in enumerate(self.relations, 1):
            yield f"relations[{number}]", relation.feature

    def _check_prices(self) -> None:
        for key, markups in {
            "grid": self.prices.grid or (),
            "default": (self.prices.default,),
            "step": (self.prices.step,),
        }.items():
            for markup in markups:
                if markup is not None and markup != to_money(markup, self.currency):
                    raise ValueError(
                        f"prices.{key}: {markup} has more decimals than {self.currency}; "
                        f"round it to {minor_unit(self.currency)}"
                    )

    def _check_subset(self, place: str, feature: Feature, subset: Subset) -> None:
        if isinstance(subset, Range) != (feature.type == "number"):
            form = "a range like { at_least = 3, below = 14 }" if feature.type == "number" else "a list of values"
            raise ValueError(f'{place}: "{feature.name}" has type "{feature.type}"; give it {form}')
        if not isinstance(subset, Range):
            _check_values(place, feature, subset)
        elif self.features[feature.name].cuts is not None and (off := set(subset.ends) - set(feature.cuts)):
            raise ValueError(f'{place}: {format_number(min(off))} is not a cut of "{feature.name}"; add it to the cuts')


def _check_values(place: str, feature: Feature, values: Iterable[str]) -> None:
    # A category's values are not known until its log is read.
    for value in values if feature.type != "category" else ():
        if feature.level(value) is None:
            cure = suggestion(value, feature.values) if feature.values else "give a number"
            raise ValueError(f'{place}: "{value}" is not a value of "{feature.name}"; {cure}')
