"""The settings of one market: the config's tables that a market may override."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from coat_store.policy.derived import NAMES, Derivation, Kind
from coat_store.policy.features import Feature, Name, read_cut
from coat_store.policy.ladder import MAX_RUNGS, Rung, chains
from coat_store.policy.policy import MAX_FEATURES, Policy
from coat_store.text.money import Amount, Currency, minor_unit, to_money
from coat_store.text.times import HOURS_IN_A_DAY, Unit, units_of
from coat_store.text.values import header_key, value_key
from coat_trainer.constraints.base import ConstraintSettings, find_constraints
from coat_trainer.constraints.kinds.limits import LimitSettings
from coat_trainer.constraints.kinds.max_move import MaxMoveSettings
from coat_trainer.constraints.kinds.relations import MonotoneSettings, RelationSettings
from coat_trainer.constraints.kinds.rules import Rules
from coat_trainer.constraints.kinds.segment_markups import AllowedSettings, ReservedSettings
from coat_trainer.constraints.subsets import DeclaredFeatures
from coat_trainer.core.endings import Ending, nearest_with, read_endings
from coat_trainer.core.section import Label, Section, Share

MAX_GRID = 200
_SOURCE_KEYS: dict[Kind, str] = {"days": "days_to", "weekday": "weekday_of", "hour": "hour_of", "month": "month_of"}


class FeatureSettings(Section):
    """One entry of `[features]`: a column that rules may test, or a value derived from columns of dates."""

    type: Literal["number", "ordered", "category"]
    unit: Unit | None = Field(None, exclude_if=lambda unit: unit is None)
    """None: a plain number, unless the cuts or the log's cells are written as times or durations."""
    cuts: tuple[float, ...] | None = None
    """None: chosen from the market's log."""
    values: tuple[Label, ...] = ()
    days_from: Name | None = Field(default=None, exclude_if=lambda name: name is None)
    days_to: Name | None = Field(default=None, exclude_if=lambda name: name is None)
    weekday_of: Name | None = Field(default=None, exclude_if=lambda name: name is None)
    hour_of: Name | None = Field(default=None, exclude_if=lambda name: name is None)
    month_of: Name | None = Field(default=None, exclude_if=lambda name: name is None)

    @model_validator(mode="before")
    @classmethod
    def _list_calendar(cls, table: object) -> object:
        """Give an ordered weekday or month its values, unless it lists them in an order of its own."""
        if isinstance(table, dict) and table.get("type") == "ordered" and not table.get("values"):
            for kind, names in NAMES.items():
                if table.get(_SOURCE_KEYS[kind]):
                    return table | {"values": names}
        return table

    @model_validator(mode="before")
    @classmethod
    def _read_cuts(cls, table: object) -> object:
        """Turn cuts that are times or durations into hours. Those that could be either are times."""
        if not isinstance(table, dict) or not isinstance(cuts := table.get("cuts"), list | tuple):
            return table
        unit = table.get("unit")
        if unit is None and (written := [units for cut in cuts if (units := units_of(cut))]):
            unit = "time" if all("time" in units for units in written) else "duration"
        if unit not in ("time", "duration"):
            return table
        return table | {"unit": unit, "cuts": [read_cut(cut, unit) for cut in cuts]}

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if (self.days_from is None) != (self.days_to is None):
            raise ValueError("days are counted between two dates; give both days_from and days_to")
        if len(self._sources) > 1:
            first, second, *_ = (_SOURCE_KEYS[kind] for kind in self._sources)
            raise ValueError(f"{first} and {second} are two features; give each its own entry")
        for kind, source in self._sources.items():
            if self.days_from and header_key(self.days_from) == header_key(source):
                raise ValueError("days_from and days_to are one column; name two")
            if kind not in NAMES and self.type != "number":
                raise ValueError(f'{_SOURCE_KEYS[kind]} gives a number; set type = "number"')
            if self.unit:
                raise ValueError(
                    f"{_SOURCE_KEYS[kind]} gives a whole number, with no unit; write its cuts like [8, 17]. "
                    'For a time to the minute, make the column itself a feature with unit = "time"'
                )
            names = NAMES.get(kind, ())
            if self.type == "ordered" and sorted(map(value_key, self.values)) != sorted(map(value_key, names)):
                raise ValueError(f"{_SOURCE_KEYS[kind]} gives {', '.join(names)}; remove values, or list just these")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit and self.type != "number":
            raise ValueError('only a number has a unit; remove it, or set type = "number"')
        if self.cuts is not None and self.type != "number":
            raise ValueError('only a number has cuts; remove them, or set type = "number"')
        if self.values and self.type != "ordered":
            raise ValueError('only an ordered feature lists its values; remove them, or set type = "ordered"')
        if self.type == "ordered" and not (self.values and all(value.strip() for value in self.values)):
            raise ValueError("an ordered feature needs its values in order, none of them blank; add values = [...]")
        return self

    @property
    def _sources(self) -> dict[Kind, str]:
        return {kind: source for kind, key in _SOURCE_KEYS.items() if (source := getattr(self, key))}

    @property
    def is_derived(self) -> bool:
        return bool(self._sources)

    def derivation(self, spelling: Callable[[str], str], offer_date: str | None) -> Derivation:
        """How a derived feature is worked out, given each column's one spelling and the config's `columns.date`."""
        [(kind, source)] = self._sources.items()
        since = self.days_from and spelling(self.days_from)
        is_offer_date = bool(since and offer_date and header_key(since) == header_key(offer_date))
        return Derivation(
            kind=kind, of=spelling(source), since=since, since_today=is_offer_date, named=self.type != "number"
        )

    def declared(self, name: str) -> Feature:
        """The feature as far as the config fixes it, before any log is read."""
        return Feature(name=name, type=self.type, unit=self.unit, cuts=self.cuts or (), values=self.values, blank=True)


class DemandSettings(Section):
    """The `[demand]` table: how demand is estimated."""

    context: tuple[Name, ...] = ()
    method: Literal["auto", "doubly_robust", "outcome_only"] = "auto"
    elasticity: tuple[float, float] | None = None
    propensity_smoothing: float = Field(default=0.0, ge=0)
    """The width, in money, of a kernel that lets offers stand in for nearby markups. 0: none."""
    half_life_weeks: float = Field(default=52.0, gt=0)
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
    """The `[prices]` table: the candidate markups, their bounds, and the default markup."""

    grid: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MAX_GRID)] | None = None
    """Rising, each markup once."""
    default: Amount | None = None
    step: Annotated[Amount, Field(gt=0)] | None = None
    floor: Amount | None = None
    ceiling: Amount | None = None
    endings: tuple[Annotated[Amount, Field(ge=0)], ...] = Field(
        (), max_length=MAX_GRID, exclude_if=lambda all_: not all_
    )
    max_move: Annotated[float, Field(strict=True)] | None = Field(None, exclude_if=lambda share: share is None)
    cost: Annotated[Amount, Field(ge=0)] | None = Field(None, exclude_if=lambda cost: cost is None)
    """Of each one sold. Beside `columns.cost`, it is the cost of a row whose cell is blank."""

    def admit(self, markup: Decimal) -> bool:
        """Whether the markup lies between the floor and the ceiling, inclusive."""
        return (self.floor is None or markup >= self.floor) and (self.ceiling is None or markup <= self.ceiling)

    @property
    def price_endings(self) -> tuple[Ending, ...]:
        return read_endings(self.endings)

    def has_ending(self, markup: Decimal) -> bool:
        """Whether the markup has one of the endings, if there are any. Zero, which is no charge, needs none."""
        return not (self.endings and markup) or any(ending.fits(markup) for ending in self.price_endings)

    def allow(self, markup: Decimal) -> bool:
        """Whether a table may give the markup: it is within the bounds, and has an ending."""
        return self.admit(markup) and self.has_ending(markup)

    @property
    def move_limit(self) -> MaxMoveSettings | None:
        """The constraint that `max_move` writes as a bare number."""
        return None if self.max_move is None else MaxMoveSettings(share=self.max_move)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise ValueError("floor is above ceiling; swap them")
        if outside := [
            markup for markup in (*(self.grid or ()), self.default) if markup is not None and not self.admit(markup)
        ]:
            raise ValueError(f"{outside[0]} is outside floor and ceiling; remove it or widen them")
        if self.max_move is not None and not 0 <= self.max_move <= 1:
            raise ValueError("max_move is a share of the live markup, from 0 to 1; write 0.15 for 15%")
        for key, markups in (("grid", self.grid or ()), ("default", (self.default,))):
            if odd := [markup for markup in markups if markup is not None and not self.has_ending(markup)]:
                nearest = nearest_with(self.price_endings, odd[0])
                raise ValueError(f"{odd[0]} in {key} has none of the endings; write {nearest}, or change endings")
        return self

    @field_validator("grid")
    @classmethod
    def _sort(cls, grid: tuple[Decimal, ...] | None) -> tuple[Decimal, ...] | None:
        return grid and tuple(sorted(set(grid)))


class Mix(Section):
    """The `[mix]` table: how the mix of future bookings is forecast."""

    smoothing: Share = 0.3


class ReportSettings(Section):
    """The `[report]` table: what the report shows besides. It changes no price."""

    fairness: tuple[Name, ...] = ()
    """The columns by whose groups markups are compared, before and after. No model sees them for being named here."""

    @field_validator("fairness")
    @classmethod
    def _drop_repeats(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        return tuple({header_key(name): name for name in columns}.values())


class LadderSettings(Section, Rung):
    """One entry of `[[ladder]]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if value_key(self.lower) == value_key(self.upper):
            raise ValueError("lower and upper are one product; name two")
        return self


def _chain_name(numbers: Sequence[int]) -> str:
    return " and ".join(f"ladder[{number}]" for number in numbers)


class MarketSettings(Section):
    """All the settings that apply to one market, validated against each other."""

    product: Name = "upgrade"
    currency: Currency = "USD"
    features: dict[Name, FeatureSettings] = Field(max_length=MAX_FEATURES)
    demand: DemandSettings = DemandSettings()
    prices: Prices = Prices()
    rules: Rules = Rules()
    mix: Mix = Mix()
    limits: tuple[LimitSettings, ...] = ()
    monotone: tuple[MonotoneSettings, ...] = ()
    relations: tuple[RelationSettings, ...] = ()
    allowed: tuple[AllowedSettings, ...] = ()
    reserved: tuple[ReservedSettings, ...] = ()
    ladder: tuple[LadderSettings, ...] = Field((), max_length=MAX_RUNGS, exclude_if=lambda ladder: not ladder)
    report: ReportSettings = ReportSettings()

    def rungs(self) -> dict[str, Rung]:
        """What the ladder requires between this product and another, by the entries that it follows from."""
        return {
            _chain_name(numbers): rung
            for numbers, rung in chains(self.ladder)
            if rung.other(self.product) and not rung.is_circular
        }

    @field_validator("ladder")
    @classmethod
    def _check_circles(cls, ladder: tuple[LadderSettings, ...]) -> tuple[LadderSettings, ...]:
        for numbers, rung in chains(ladder):
            if rung.is_circular and rung.ratio >= 1 and rung.gap >= 0 and (rung.ratio > 1 or rung.gap):
                raise ValueError(f"{_chain_name(numbers)} require {rung.in_words()}; remove one, or swap its ends")
        return ladder

    def review_columns(self) -> list[str]:
        """The columns of the fairness review that are not features, and so are read for it alone."""
        features = set(map(header_key, self.features))
        return [name for name in self.report.fairness if header_key(name) not in features]

    @property
    def cost_column(self) -> str | None:
        """The log's column of costs. Only a whole config names columns."""
        return None

    def constraints(self) -> list[tuple[str, ConstraintSettings]]:
        """Every business constraint with its place in the config, such as `limits[2]`, by what it restricts."""
        moves = find_constraints(self.prices.move_limit, "prices.max_move")
        return sorted(
            [*self.rules.constraints(), *moves, *find_constraints(self)], key=lambda entry: entry[1].restricts
        )

    def derivations(self) -> dict[str, Derivation]:
        """How each derived feature is worked out. Each column gets one spelling, so that a key has one meaning."""
        offer_date = self._offer_date()
        names = [*self.features, *self.demand.context]
        spellings = {header_key(name): name for name in (offer_date, *names) if name}

        def spelling(column: str) -> str:
            return column if column in names else spellings.setdefault(header_key(column), column)

        return {name: each.derivation(spelling, offer_date) for name, each in self.features.items() if each.is_derived}

    def _offer_date(self) -> str | None:
        """The column that dates an offer, which only a whole config names."""
        return None

    def required_cuts(self, feature: str) -> set[float]:
        """Where the constraints need a number feature to be cut."""
        return {cut for _, each in self.constraints() for name, cut in each.required_cuts() if name == feature}

    def money_settings(self, money_features: set[str]) -> Iterator[tuple[str, ...]]:
        """Yield the key of each setting that holds an amount of money. Zero is the same in every currency.

        `money_features` names the features that are amounts themselves, such as the fare.
        """
        yield from (("prices", key) for key, value in self.prices if value and key not in ("endings", "max_move"))
        if self.demand.propensity_smoothing:
            yield "demand", "propensity_smoothing"
        yield from (("features", name, "cuts") for name in sorted(money_features) if self.features[name].cuts)
        for key in ("allowed", "reserved"):
            if any(any(each.markups or (each.min, each.max)) for each in getattr(self, key)):
                yield (key,)
        if any(each.scope == "market" and each.is_in_money(money_features) for each in self.limits):
            yield ("limits",)
        if any(relation.gap or relation.feature in money_features for relation in self.relations):
            yield ("relations",)
        if any(rung.gap for rung in self.ladder):
            yield ("ladder",)
        for key in ("allowed", "reserved"):
            if any(money_features & each.where.keys() for each in getattr(self, key)):
                yield (key,)

    @model_validator(mode="after")
    def _check_across_tables(self) -> Self:
        declared = DeclaredFeatures(
            {name: feature.declared(name) for name, feature in self.features.items()},
            with_fixed_cuts=frozenset(name for name, feature in self.features.items() if feature.cuts is not None),
        )
        if both := [name for name in self.demand.context if name in self.features]:
            raise ValueError(f'demand.context: "{both[0]}" is a feature, which the model sees anyway; remove it here')
        if self.rules.unseen == "nearest" and self.rungs():
            raise ValueError('rules.unseen: the nearest rule of one product may break the ladder; set it to "default"')
        self._check_prices()
        self._check_derived_names()
        for place, constraint in self.constraints():
            constraint.check_features(place, declared)
            for name, cut in constraint.required_cuts():
                if self.features[name].unit == "time" and not 0 <= cut <= HOURS_IN_A_DAY:
                    raise ValueError(f'{place}: {cut:g} is not a time of day; write it like "08:30"')
        return self

    def _check_derived_names(self) -> None:
        """Refuse a derived feature that is named as a date is, since a value under its own name wins."""
        derived = self.derivations()
        dates = [self._offer_date(), *(source for each in derived.values() for source in each.sources)]
        for name in derived:
            if header_key(name) in (header_key(date) for date in dates if date):
                raise ValueError(f'features.{name}: "{name}" is a column of dates; give the feature another name')

    def _check_prices(self) -> None:
        """Refuse an amount with more decimals than the currency has."""
        for key, markups in {
            "grid": self.prices.grid or (),
            "default": (self.prices.default,),
            "step": (self.prices.step,),
            "endings": self.prices.endings,
        }.items():
            for markup in markups:
                if markup is not None and markup != to_money(markup, self.currency):
                    raise ValueError(
                        f"prices.{key}: {markup} has more decimals than {self.currency}; "
                        f"round it to {minor_unit(self.currency)}"
                    )


def recorded_config(policy: Policy) -> dict[str, Any]:
    """The tables of the config that a policy records. Stored policies hold `demand.time_budget`, which is no key."""
    tables = dict(policy.provenance.config)
    if isinstance(demand := tables.get("demand"), dict):
        tables["demand"] = {key: value for key, value in demand.items() if key != "time_budget"}
    return tables
