"""The exact difference between two policies: which bookings get dearer or cheaper, and by how much."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from pydantic import Field

from coat_store.document import Document
from coat_store.errors import InputError
from coat_store.policy.descriptions import conditions_in_words, fallback_in_words
from coat_store.policy.policy import Policy
from coat_store.policy.regions import Box, Region, SharedAxis, known_box, overlaps, regions, shared_axes
from coat_store.text.values import header_key

MAX_PAIRS = 1_000_000
"""The most pairs of regions to intersect. It bounds the time that one diff can take."""


class Share(Document):
    """Bounds on a share of logged bookings. They differ where only part of a rule changes, since counts are by rule."""

    low: float
    high: float


class PriceChange(Document):
    """One group of bookings whose markup differs between the two policies."""

    bookings: str = Field(description="In words.")
    when: dict[str, tuple[str, ...]] = Field(description="The same, as levels of both versions' features together.")
    rule_before: int | None = Field(description="Null where no rule fits.")
    rule_after: int | None
    markup_before: Decimal
    markup_after: Decimal
    share: Share | None


class Diff(Document):
    """Every change of markup from one policy to another."""

    currency: str
    changes: tuple[PriceChange, ...] = Field(description="Disjoint. From the greatest rise to the greatest fall.")
    dearer: Share | None = Field(description="Null if neither version counts its bookings.")
    cheaper: Share | None
    fallback_before: str = Field(description="What a booking gets when no rule fits it.")
    fallback_after: str
    redefined: tuple[str, ...] = Field(
        default=(),
        exclude_if=lambda sentences: not sentences,
        description="A sentence for each tested feature that the versions work out from dates differently.",
    )


class VersionDiff(Diff):
    """The diff between two stored versions of a market."""

    product: str
    market: str
    before: int
    after: int


class _Intersection(NamedTuple):
    """The intersection of one region of each policy, in which both markups are constant."""

    box: Box
    before: Region
    after: Region

    @property
    def rise(self) -> Decimal:
        return self.after.markup - self.before.markup


def diff_policies(before: Policy, after: Policy) -> Diff:
    """The changes of markup from `before` to `after`.

    The result is exact for every booking each of whose values is known to at least one of the policies.

    Raises:
        InputError: The currencies differ, or the policies form too many groups to compare.
    """
    if before.currency != after.currency:
        raise InputError(f"The versions are in {before.currency} and {after.currency}. Compare two in one currency.")
    axes = shared_axes(before, after)
    intersections = _intersect(regions(before, axes), regions(after, axes))
    counts = _BookingCounts(before, after, axes, intersections)
    features = [axis.feature for axis in axes]
    changes = []
    for part in sorted((part for part in intersections if part.rise), key=lambda part: -part.rise):
        when = _conditions(part.box, axes)
        changes.append(
            PriceChange(
                bookings=conditions_in_words(features, when),
                when=when,
                rule_before=part.before.rule,
                rule_after=part.after.rule,
                markup_before=before.money(part.before.markup),
                markup_after=after.money(part.after.markup),
                share=counts.share([part]),
            )
        )
    return Diff(
        currency=after.currency,
        changes=tuple(changes),
        dearer=counts.share([part for part in intersections if part.rise > 0]),
        cheaper=counts.share([part for part in intersections if part.rise < 0]),
        fallback_before=fallback_in_words(before),
        fallback_after=fallback_in_words(after),
        redefined=_redefined(before, after),
    )


def _redefined(before: Policy, after: Policy) -> tuple[str, ...]:
    """A sentence for each feature that both policies test and derive differently, which may change any price."""
    tested = [{name for rule in policy.rules for name in rule.when} for policy in (before, after)]
    sentences = []
    for name in sorted(tested[0] & tested[1]):
        old, new = (
            each.derived[name].in_words() if name in each.derived else "sent by name" for each in (before, after)
        )
        if header_key(old) != header_key(new):
            sentences.append(f"{name} was {old}, and is now {new}. Bookings whose value changes may change price too.")
    return tuple(sentences)


def same_prices(before: Policy, after: Policy) -> bool:
    """Whether two policies are known to give every booking the same markup, however their rules are written."""
    try:
        diff = diff_policies(before, after)
    except InputError:  # In two currencies, or too large to compare.
        return False
    return not (diff.changes or diff.redefined) and diff.fallback_before == diff.fallback_after


def _intersect(before: Sequence[Region], after: Sequence[Region]) -> list[_Intersection]:
    """Every non-empty intersection of a region in `before` with one in `after`."""
    if len(before) * len(after) > MAX_PAIRS:
        raise InputError(
            f"The versions make more than {MAX_PAIRS:,} pairs of groups, too many to compare. "
            "Compare them on real bookings with a shadow."
        )
    return [
        _Intersection(tuple(map(frozenset.intersection, old.box, new.box)), old, new)
        for old, new in product(before, after)
        if overlaps(old.box, new.box)
    ]


class _BookingCounts:
    """Logged bookings by rule, taken from the later policy or, if it has no counts, from the earlier."""

    def __init__(
        self, before: Policy, after: Policy, axes: Sequence[SharedAxis], intersections: Sequence[_Intersection]
    ) -> None:
        self._use_after = any(_bookings(after).values())
        policy = after if self._use_after else before
        self._bookings = _bookings(policy)
        self._total = sum(self._bookings.values())
        self._known = known_box(policy, axes)
        self._intersection_counts = self._count_by_rule(intersections)

    def share(self, intersections: Sequence[_Intersection]) -> Share | None:
        """Bounds on the share of bookings in the intersections, or None without counts.

        The lower bound counts the rules that they cover whole, and the upper bound every rule that they touch.
        """
        if not self._total:
            return None
        touched = self._count_by_rule(intersections)
        whole = [rule for rule, count in touched.items() if count == self._intersection_counts[rule]]
        low, high = (sum(self._bookings[rule] for rule in rules) / self._total for rules in (whole, touched))
        return Share(low=low, high=high)

    def _count_by_rule(self, intersections: Sequence[_Intersection]) -> dict[int, int]:
        counts: dict[int, int] = defaultdict(int)
        for part in intersections:
            rule = (part.after if self._use_after else part.before).rule
            # A value that the policy does not know was not in its log.
            if rule and overlaps(part.box, self._known):
                counts[rule] += 1
        return counts


def _bookings(policy: Policy) -> dict[int, int]:
    """Logged bookings by rule number. Empty unless every rule has a count."""
    counts = {number: rule.evidence.bookings for number, rule in enumerate(policy.rules, 1) if rule.evidence}
    return counts if len(counts) == len(policy.rules) else {}


def _conditions(box: Box, axes: Sequence[SharedAxis]) -> dict[str, tuple[str, ...]]:
    """The box as a rule's `when`, leaving out the features that it does not restrict."""
    return {
        feature.name: tuple(feature.labels[level] for level in sorted(levels))
        for levels, (feature, _) in zip(box, axes, strict=True)
        if len(levels) < len(feature.labels)
    }
