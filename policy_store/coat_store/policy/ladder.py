"""The price ladder between the products of a page, and the check that two tables keep it for every booking.

A table's markups are numbered as its rules are, and 0 is its default markup.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import product, zip_longest
from typing import Annotated, NamedTuple, TypeVar

from pydantic import AliasPath, BaseModel, Field, ValidationError

from coat_store.document import Document
from coat_store.policy.descriptions import conditions_in_words
from coat_store.policy.features import Name, format_number
from coat_store.policy.policy import Policy
from coat_store.policy.regions import Region, overlaps, rule_regions, shared_axes
from coat_store.text.money import Amount
from coat_store.text.values import value_key

MAX_RUNGS = 16
"""A floor and a cap for each step between the most products that a page may have."""
Range = tuple[Decimal, Decimal]
UNBOUNDED: Range = Decimal("-Infinity"), Decimal("Infinity")
Bounds = tuple[Range, ...]
"""A range for each of a table's markups, or none at all."""
_Item = TypeVar("_Item")


class Rung(Document):
    """For every booking: markup(upper) >= ratio * markup(lower) + gap."""

    lower: Name
    upper: Name
    ratio: Annotated[float, Field(gt=0)] = 1.0
    gap: Amount = Decimal(0)

    def other(self, name: str) -> str | None:
        """The product at the other end from this one, or None if the rung does not name it."""
        return {value_key(self.lower): self.upper, value_key(self.upper): self.lower}.get(value_key(name))

    def is_upper(self, name: str) -> bool:
        return value_key(name) == value_key(self.upper)

    @property
    def is_circular(self) -> bool:
        """Whether both ends are one product, as in a chain of rungs that returns to its start."""
        return self.is_upper(self.lower)

    def in_order(self, name: str, own: _Item, other: _Item) -> tuple[_Item, _Item]:
        """Something of the named product's and something of the other's, with the lower product's first."""
        return (other, own) if self.is_upper(name) else (own, other)

    def range_of(self, name: str, others_markup: Decimal) -> Range:
        """The markups that one of its products may have, beside this markup of the other."""
        ratio = Decimal(str(self.ratio))
        if self.is_upper(name):
            return ratio * others_markup + self.gap, UNBOUNDED[1]
        return UNBOUNDED[0], (others_markup - self.gap) / ratio

    def allows(self, lower: Decimal, upper: Decimal) -> bool:
        return upper >= self.range_of(self.upper, lower)[0]

    def then(self, above: "Rung") -> "Rung":
        """What this rung and one that stands on its upper product require of their two ends."""
        ratio, gap = Decimal(str(above.ratio)) * Decimal(str(self.ratio)), above.range_of(above.upper, self.gap)[0]
        return Rung.model_construct(lower=self.lower, upper=above.upper, ratio=float(ratio), gap=gap)

    def in_words(self) -> str:
        times = "" if self.ratio == 1 else f"{format_number(self.ratio)} * "
        gap = f" {'-' if self.gap < 0 else '+'} {abs(self.gap):f}" if self.gap else ""
        return f"{self.upper} >= {times}{self.lower}{gap}"


def products_on(ladder: Iterable[Rung]) -> dict[str, str]:
    """The products that a ladder names, by their `value_key`."""
    return {value_key(end): end for rung in ladder for end in (rung.lower, rung.upper)}


def chains(ladder: Sequence[Rung]) -> Iterator[tuple[tuple[int, ...], Rung]]:
    """Each rung, and each that follows from several, by their numbers from 1. A page may lack the tiers in between.

    A chain passes no product twice, though it may end where it began.
    """
    found: list[tuple[tuple[int, ...], Rung]] = [((number,), rung) for number, rung in enumerate(ladder, 1)]
    for numbers, rung in found:  # The list grows as it is read.
        yield numbers, rung
        passed = {value_key(ladder[number - 1].upper) for number in numbers}
        for number, above in enumerate(ladder if value_key(rung.lower) not in passed else (), 1):
            if rung.is_upper(above.lower) and value_key(above.upper) not in passed:
                found.append(((*numbers, number), rung.then(above)))


class PageTerms(BaseModel):
    """What a policy's config says of the other products on its page."""

    ladder: tuple[Rung, ...] = Field((), max_length=MAX_RUNGS)
    product_column: Name | None = Field(None, validation_alias=AliasPath("columns", "product"))
    """Given if one config prices several products."""

    def rungs(self) -> list[Rung]:
        """Those of the ladder, and those that follow from them."""
        return [rung for _, rung in chains(self.ladder) if not rung.is_circular]

    @classmethod
    def of(cls, policy: Policy) -> "PageTerms":
        try:
            return cls.model_validate(policy.provenance.config)
        except ValidationError:  # A policy made by other software may hold any config.
            return cls()


class Meeting(NamedTuple):
    """The numbers of two tables' markups that one booking can get."""

    one: int
    other: int


def meetings(one: Policy, other: Policy) -> list[Meeting]:
    """Every two markups that the tables can give one booking, whatever values it has or lacks.

    Where the nearest rule answers for a booking that no rule fits, any rule is taken to be the nearest.
    """
    axes = shared_axes(one, other)
    names = [axis.feature.name for axis in axes]
    ones, others = (
        [_Rule(box, {names.index(name) for name in rule.when}) for rule, box in zip(each.rules, boxes, strict=True)]
        for each in (one, other)
        for boxes in [rule_regions(each, axes)]
    )
    numbers = [
        (this.region.rule, that.region.rule)
        for this, that in product(ones, others)
        if overlaps(this.region.box, that.region.box)
    ]
    numbers += [(rule.region.rule, None) for rule in ones if rule.may_fit_none_of(others)]
    numbers += [(None, rule.region.rule) for rule in others if rule.may_fit_none_of(ones)]
    if ones[0].tested and others[0].tested:
        numbers.append((None, None))
    found = (Meeting(*pair) for this, that in numbers for pair in product(_as(one, this), _as(other, that)))
    return list(dict.fromkeys(found))


class _Rule(NamedTuple):
    region: Region
    tested: set[int]

    def may_fit_none_of(self, rules: Sequence["_Rule"]) -> bool:
        """Whether a booking can fit this rule and none of those. The likeliest lacks every value that it does not test.

        The rules are disjoint, so they cover this one's box only if their parts of it add up to its size.
        """
        box = self.region.box
        parts = (
            math.prod(len(box[axis] & rule.region.box[axis]) for axis in self.tested)
            for rule in rules
            if rule.tested <= self.tested
        )
        return sum(parts) < math.prod(len(box[axis]) for axis in self.tested)


def _as(policy: Policy, rule: int | None) -> Sequence[int]:
    if rule is None and policy.unseen == "nearest":
        return range(1, len(policy.rules) + 1)
    return [rule or 0]


def table_markups(policy: Policy) -> tuple[Decimal, ...]:
    """The default markup, then each rule's."""
    return tuple(policy.money(markup) for markup in (policy.default_markup, *(rule.markup for rule in policy.rules)))


class Link(NamedTuple):
    """A rung as it binds one product's table to another's."""

    rung: Rung
    product: str
    meetings: Sequence[Meeting]

    def bounds(self, others: Sequence[Decimal]) -> Bounds:
        """What the rung leaves to each markup, where the other table's rules have these."""
        ranges = [UNBOUNDED] * (max(own for own, _ in self.meetings) + 1)
        for own, other in self.meetings:
            ranges[own] = common([ranges[own], self.rung.range_of(self.product, others[other])])
        return tuple(ranges)

    def holds(self, markups: Sequence[Decimal], others: Sequence[Decimal]) -> bool:
        return are_within(markups, self.bounds(others))


def are_within(markups: Sequence[Decimal], bounds: Bounds) -> bool:
    return all(low <= markup <= high for markup, (low, high) in zip(markups, bounds, strict=False))


def common(ranges: Sequence[Range]) -> Range:
    """The part that some ranges share."""
    lows, highs = zip(UNBOUNDED, *ranges, strict=True)
    return max(lows), min(highs)


def narrowed(one: Bounds, other: Bounds) -> Bounds:
    return tuple(map(common, zip_longest(one, other, fillvalue=UNBOUNDED)))


class Breach(NamedTuple):
    """Two markups of one booking that break a rung."""

    lower: int
    upper: int
    words: str


def breaches(rung: Rung, lower: Policy, upper: Policy) -> Iterator[Breach]:
    """Each way in which the two products' tables break the rung. Amounts in two currencies are not compared."""
    if lower.currency != upper.currency:
        return
    lows, highs = table_markups(lower), table_markups(upper)
    for low, high in meetings(lower, upper):
        if not rung.allows(lows[low], highs[high]):
            asked = f"{_asks(lower, low)}, and {_asks(upper, high)}"
            yield Breach(low, high, f"the ladder requires {rung.in_words()}, but for one booking {asked}")


def _asks(policy: Policy, number: int) -> str:
    if number:
        source = f"rule {number}: {conditions_in_words(policy.features, policy.rules[number - 1].when)}"
    else:
        source = "its default, for a missing or new value"
    return f"{policy.product} asks {table_markups(policy)[number]} ({source})"
