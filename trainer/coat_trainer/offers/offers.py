"""One market's offers as validated arrays: the output of reading a log, and the input to training."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coat_store.policy.features import Feature
from coat_store.text.values import value_key
from coat_trainer.core.arrays import Bools, Floats, Ints
from coat_trainer.core.cells import Aggregation, Axis
from coat_trainer.core.errors import TooLittleDataError

MIN_OFFERS = 200
MIN_OF_EACH_OUTCOME = 10
"""The fewest sales, declines, and groups of either. With fewer, a cross-validation fold may lack an outcome."""
MEMBER = "(market)"
"""The name of the covariate that gives each offer's market, where a network's offers are pooled."""
# Far below the smallest unit of any currency.
_MARKUP_TOLERANCE = 1e-6
# Ignores the latest 0.5% of dates. A lower quantile resists more typos, but falls further short of the true last day.
_LAST_DAY_QUANTILE = 0.995


@dataclass(frozen=True)
class Covariate:
    """An unbinned input column of the demand model."""

    name: str
    values: Floats
    """Numbers with NaN for blanks; or, for a category, codes from 0 in which a blank is a code like any other."""
    labels: tuple[str, ...] | None = None
    """The values of a category or an ordered feature by code; None for a number."""
    ordered: bool = False
    """Whether the codes of `labels` are in a meaningful order."""
    cuts: tuple[float, ...] = ()
    """The thresholds at which rules may split a number."""
    is_treatment: bool = False
    """Whether it is another product's markup, which demand may depend on, but which describes no booking."""
    is_alternative: bool = False
    """Whether it is the markup of a rival, in a choice between the two."""

    @property
    def is_category(self) -> bool:
        return self.labels is not None and not self.ordered


class Rival(NamedTuple):
    """A product that a booking may buy in place of another."""

    sales: float
    dearness: float
    """Its usual markup over the other's."""


@dataclass(frozen=True)
class OnPage:
    """Where one product's offers stood among those of other products."""

    number: Ints
    """Of each offer's page."""
    usual: Floats
    """The product's usual markup in each offer's market."""
    beside: tuple[Covariate, ...]
    """Each other product's markup over its usual one, or NaN where it was not shown. See `beside_name`."""
    rivals: Mapping[str, Rival]
    """By those names, the products that nobody buys together with this one."""
    lost: Bools
    """Whether the booking bought one of the rivals."""

    def take(self, mask: Bools) -> "OnPage":
        beside = tuple(replace(each, values=each.values[mask]) for each in self.beside)
        return OnPage(self.number[mask], self.usual[mask], beside, self.rivals, self.lost[mask])


def beside_name(product: str) -> str:
    """The name of the covariate that holds another product's markup."""
    return f"(markup of {value_key(product)})"


@dataclass(frozen=True)
class Offers:
    """One market's logged offers. Every array has an entry for each offer, in the log's order."""

    market: str
    features: tuple[Feature, ...]
    levels: Ints
    """Offers x features: each offer's level in each feature."""
    covariates: tuple[Covariate, ...]
    """The features, then the demand context, then the fare and the cost if they are logged."""
    markup: Floats
    accepted: Bools
    """Whether it was accepted, and not refunded."""
    day: Ints | None = None
    """Days since 1970-01-01."""
    group: Ints | None = None
    """Group codes from 0. Offers of one group stay in one cross-validation fold."""
    propensity: Floats | None = None
    """The logged probability of the markup offered; NaN where it is blank."""
    quantity: Floats | None = None
    """The number sold, which is 0 unless the offer was accepted. None if every sale is of one."""
    from_experiment: bool = False
    """Whether any propensity is an experiment's, and so that of one exact markup among several close together."""
    cost: Floats | None = None
    """Of each one sold. None if the config gives no cost."""
    scale: float = 1.0
    """How many logged offers each entry stands for. It is 1 unless the log has weights."""
    copies: Ints | None = None
    """In a sampled log, how many entries are copies of the same offer as each one. They share a group."""
    turn: Ints | None = None
    """In a network, the place of each offer's group in `deal` of its market's whole log. It decides the fold."""
    page: OnPage | None = None

    def __len__(self) -> int:
        return len(self.markup)

    def logged(self, entries: float) -> int:
        """The number of logged offers, or of things sold, that so many entries stand for. Any are at least one."""
        return max(round(entries * self.scale), int(entries > 0))

    @property
    def design_effect(self) -> float:
        """The factor by which copies raise the variance of the conversion over that of separate offers (Kish, 1965)."""
        if self.copies is None or self.accepted.all() or not self.accepted.any():
            return 1.0
        return float(np.average(self.copies, weights=(self.accepted - self.accepted.mean()) ** 2))

    @property
    def is_paid_sale(self) -> Bools:
        """A mask of the offers accepted at a markup above zero."""
        return self.accepted & (self.markup > 0)

    @property
    def groups(self) -> Ints:
        """Each offer's group code. If the log has no group column, every offer is its own group."""
        return np.arange(len(self)) if self.group is None else self.group

    @property
    def members(self) -> tuple[tuple[str, ...], Ints]:
        """The markets that the offers are of, and each offer's place among them. Only pooled offers have several."""
        for covariate in self.covariates:
            if covariate.name == MEMBER and covariate.labels:
                return covariate.labels, covariate.values.astype(np.intp)
        return (self.market,), np.zeros(len(self), dtype=np.intp)

    @property
    def is_randomised(self) -> Bools:
        """A mask of the randomised offers: those with a logged propensity. The rest are observed."""
        return np.zeros(len(self), dtype=bool) if self.propensity is None else ~np.isnan(self.propensity)

    @property
    def all_randomised(self) -> bool:
        return bool(self.is_randomised.all())

    def take(self, mask: Bools) -> "Offers":
        """The offers in `mask`, with the same features and category codes."""
        return replace(
            self,
            levels=self.levels[mask],
            covariates=tuple(replace(covariate, values=covariate.values[mask]) for covariate in self.covariates),
            markup=self.markup[mask],
            accepted=self.accepted[mask],
            day=None if self.day is None else self.day[mask],
            group=None if self.group is None else np.unique(self.group[mask], return_inverse=True)[1],
            propensity=None if self.propensity is None else self.propensity[mask],
            quantity=None if self.quantity is None else self.quantity[mask],
            cost=None if self.cost is None else self.cost[mask],
            copies=None if self.copies is None else self.copies[mask],
            turn=None if self.turn is None else self.turn[mask],
            page=self.page and self.page.take(mask),
        )

    def aggregation(self) -> Aggregation:
        """Return the grouping of the offers into cells, by their combination of feature levels."""
        axes = [Axis(feature.name, len(feature.labels), feature.type != "category") for feature in self.features]
        return replace(Aggregation.of(axes, self.levels), scale=self.scale)


def deal(group: Ints, is_paid_sale: Bools, random: np.random.Generator) -> Ints:
    """The turn of each offer's group, when groups are dealt out in order of their sales, and otherwise at random.

    scikit-learn's StratifiedGroupKFold loops over groups in Python, and here every row may be a group.
    """
    sales = np.bincount(group, is_paid_sale)
    shuffled, turn = random.permutation(len(sales)), np.empty(len(sales), dtype=np.int32)
    turn[shuffled[np.argsort(-sales[shuffled], kind="stable")]] = np.arange(len(sales))
    return turn[group]


def levels_in(own: Feature, finer: Feature) -> list[int | None]:
    """The level of `own` that holds each level of `finer`, or None where it has none."""
    bins = [bisect_right(own.cuts, low) for low in (-math.inf, *finer.cuts)] if finer.type == "number" else []
    return [*bins, *map(own.level, finer.labels[len(bins) :])]


def last_day(days: Ints) -> float:
    """Return the log's last day, as a high quantile rather than the maximum.

    Otherwise a few mistyped future dates would make every real offer look old.
    """
    return float(np.quantile(days, _LAST_DAY_QUANTILE, method="higher"))


def exceeds_markup(markup: Floats | float, other: Floats | float) -> Bools:
    """Whether `markup` exceeds `other` by more than floating-point error, element by element."""
    return np.asarray(markup - other > _MARKUP_TOLERANCE)


def require_sufficient_data(offers: Offers) -> None:
    """Raise `TooLittleDataError` unless there are enough offers, sales and declines, each in enough groups.

    Of a sampled log, only the offers that were seen count.
    """
    seen = np.ones(len(offers)) if offers.copies is None else 1 / offers.copies
    for mask, minimum, description in (
        (np.ones(len(offers), dtype=bool), MIN_OFFERS, "offers"),
        (offers.is_paid_sale, MIN_OF_EACH_OUTCOME, "sales at a markup above zero"),
        (~offers.accepted, MIN_OF_EACH_OUTCOME, "declined offers"),
    ):
        if (count := round(seen[mask].sum())) < minimum:
            sampled = "" if offers.scale == 1 and offers.copies is None else " were seen, whatever their weights"
            raise TooLittleDataError(
                f"Only {count} {description}{sampled}; at least {minimum} are needed. Log more, or merge markets."
            )
        if (count := offers.logged(mask.sum())) < minimum:
            raise TooLittleDataError(
                f"The weights of its {description} add up to only {count}; at least {minimum} are needed. "
                "Give each row the number of offers that it stands for, and not its share of them."
            )
        if (count := int(np.count_nonzero(np.bincount(offers.groups[mask])))) < MIN_OF_EACH_OUTCOME:
            raise TooLittleDataError(
                f"Its {description} fall in only {count} groups; at least {MIN_OF_EACH_OUTCOME} are needed. "
                "Check that columns.group names something like a booking id, and that an experiment had enough units."
            )


def has_sufficient_data(offers: Offers) -> bool:
    """Whether `require_sufficient_data` accepts the offers."""
    try:
        require_sufficient_data(offers)
    except TooLittleDataError:
        return False
    return True
