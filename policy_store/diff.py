"""Which bookings get dearer or cheaper from one policy to another."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from pydantic import Field

from policy_store.document import Document
from policy_store.errors import InputError
from policy_store.money import to_money
from policy_store.policy import Policy
from policy_store.regions import Axis, Box, Region, known_box, overlaps, regions, shared_axes
from policy_store.words import conditions_in_words, fallback_in_words, money_in_words

MAX_PAIRS = 1_000_000


class Share(Document):
    """A share of logged bookings. Evidence counts them by rule, so a change to part of a rule leaves a range."""

    low: float
    high: float


class PriceChange(Document):
    bookings: str = Field(description="In words.")
    when: dict[str, tuple[str, ...]] = Field(description="The same, as levels of both versions' features together.")
    rule_before: int | None = Field(description="Null where no rule fits.")
    rule_after: int | None
    markup_before: Decimal
    markup_after: Decimal
    share: Share | None


class Diff(Document):
    currency: str
    changes: tuple[PriceChange, ...] = Field(description="Disjoint. From the greatest rise to the greatest fall.")
    dearer: Share | None = Field(description="Null if neither version counts its bookings.")
    cheaper: Share | None
    fallback_before: str = Field(description="What a booking gets when no rule fits it.")
    fallback_after: str


class VersionDiff(Diff):
    product: str
    market: str
    before: int
    after: int


class _Piece(NamedTuple):
    box: Box
    before: Region
    after: Region

    @property
    def rise(self) -> Decimal:
        return self.after.markup - self.before.markup


def diff_policies(before: Policy, after: Policy) -> Diff:
    """Exact for every booking each of whose values is known to at least one of the policies."""
    if before.currency != after.currency:
        raise InputError(f"The versions are in {before.currency} and {after.currency}. Compare two in one currency.")
    axes = shared_axes(before, after)
    pieces = _overlay(regions(before, axes), regions(after, axes))
    counts = _Counts(before, after, axes, pieces)
    features = [axis.feature for axis in axes]
    changes = []
    for piece in sorted((piece for piece in pieces if piece.rise), key=lambda piece: -piece.rise):
        when = _conditions(piece.box, axes)
        changes.append(
            PriceChange(
                bookings=conditions_in_words(features, when),
                when=when,
                rule_before=piece.before.rule,
                rule_after=piece.after.rule,
                markup_before=to_money(piece.before.markup, after.currency),
                markup_after=to_money(piece.after.markup, after.currency),
                share=counts.share([piece]),
            )
        )
    return Diff(
        currency=after.currency,
        changes=tuple(changes),
        dearer=counts.share([piece for piece in pieces if piece.rise > 0]),
        cheaper=counts.share([piece for piece in pieces if piece.rise < 0]),
        fallback_before=fallback_in_words(before),
        fallback_after=fallback_in_words(after),
    )


def diff_in_words(diff: Diff) -> list[str]:
    lines = []
    for title, share, changes in (
        ("Dearer", diff.dearer, [each for each in diff.changes if each.markup_after > each.markup_before]),
        ("Cheaper", diff.cheaper, [each for each in diff.changes if each.markup_after < each.markup_before]),
    ):
        if changes:
            lines.append(f"{title}{_share_in_words(share, ' of logged bookings')}:")
        for each in changes:
            old, new = (money_in_words(markup, diff.currency) for markup in (each.markup_before, each.markup_after))
            lines.append(f"  {each.bookings}: {old} to {new}{_share_in_words(each.share)}")
    lines = lines or ["No booking with known values changes price."]
    if diff.fallback_before != diff.fallback_after:
        lines.append(f"If no rule fits: {diff.fallback_after}, in place of {diff.fallback_before}.")
    return lines


def _share_in_words(share: Share | None, of: str = "") -> str:
    if share is None:
        return ""
    start = "" if share.low == share.high else f"{share.low:.1%} to " if share.low else "up to "
    return f" ({start}{share.high:.1%}{of})"


def _overlay(before: Sequence[Region], after: Sequence[Region]) -> list[_Piece]:
    if len(before) * len(after) > MAX_PAIRS:
        raise InputError(
            f"The versions make more than {MAX_PAIRS:,} pairs of groups, too many to compare. "
            "Compare them on real bookings with a shadow."
        )
    return [
        _Piece(tuple(map(frozenset.intersection, old.box, new.box)), old, new)
        for old, new in product(before, after)
        if overlaps(old.box, new.box)
    ]


class _Counts:
    """The logged bookings behind each rule of the later policy or, if it has no counts, of the earlier."""

    def __init__(self, before: Policy, after: Policy, axes: Sequence[Axis], pieces: Sequence[_Piece]) -> None:
        self._use_after = any(_bookings(after).values())
        policy = after if self._use_after else before
        self._bookings = _bookings(policy)
        self._total = sum(self._bookings.values())
        self._known = known_box(policy, axes)
        self._pieces = self._pieces_by_rule(pieces)

    def share(self, pieces: Sequence[_Piece]) -> Share | None:
        if not self._total:
            return None
        touched = self._pieces_by_rule(pieces)
        whole = [rule for rule, count in touched.items() if count == self._pieces[rule]]
        low, high = (sum(self._bookings[rule] for rule in rules) / self._total for rules in (whole, touched))
        return Share(low=low, high=high)

    def _pieces_by_rule(self, pieces: Sequence[_Piece]) -> dict[int, int]:
        counts: dict[int, int] = defaultdict(int)
        for piece in pieces:
            rule = (piece.after if self._use_after else piece.before).rule
            # A value that the policy does not know was not in its log.
            if rule and overlaps(piece.box, self._known):
                counts[rule] += 1
        return counts


def _bookings(policy: Policy) -> dict[int, int]:
    """By rule number; empty unless every rule has a count."""
    counts = {number: rule.evidence.bookings for number, rule in enumerate(policy.rules, 1) if rule.evidence}
    return counts if len(counts) == len(policy.rules) else {}


def _conditions(box: Box, axes: Sequence[Axis]) -> dict[str, tuple[str, ...]]:
    return {
        feature.name: tuple(feature.labels[level] for level in sorted(levels))
        for levels, (feature, _) in zip(box, axes, strict=True)
        if len(levels) < len(feature.labels)
    }
