"""The policy document: one market's rule table, validated when it is built."""

import hashlib
import json
import math
from decimal import Decimal
from functools import cached_property
from itertools import combinations
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from coat_store.document import Document
from coat_store.policy.cost import SaleCost, sale_cost
from coat_store.policy.derived import Derivation
from coat_store.policy.evidence import Evidence, Provenance, RuleEvidence
from coat_store.policy.features import Feature, Name
from coat_store.text.money import MAX_DECIMALS, Amount, Currency, implied_decimals, to_money

CATCH_ALL_MARKET = "*"
MAX_MARKETS = 10_000
"""In one log, config or rule table. More suggest that the column of markets holds an identifier."""
MAX_PRODUCTS = 8
"""That one run prices together. The work grows with the square of their number."""
MAX_FEATURES = 64
MAX_RULES = 500

Unseen = Literal["default", "nearest"]


class Rule(Document):
    """A markup and the bookings that get it. `when` maps each tested feature to the labels of the levels that pass."""

    when: dict[str, tuple[str, ...]] = {}
    markup: Amount
    evidence: RuleEvidence | None = None


class Policy(Document):
    """One market's rule table, with the evidence for it.

    The rules are disjoint and cover every combination of the features' levels, so a booking with known values matches
    exactly one. A policy is immutable.

    Attributes:
        format: The earliest version of the document's format that can hold it, whichever was given.
        product: The product that it prices.
        market: The market that it prices, or "*" for any market that has no live policy of its own.
        currency: The ISO 4217 code of every amount.
        decimals: The decimals of every amount, or None where they are those that the format implies for the currency.
            `minor_digits` gives them in either case.
        features: The features that rules may test, with their levels.
        derived: By name, the features that are worked out from dates.
        context: The columns that the demand model saw and no rule tests.
        rules: The rules, numbered from 1 in this order.
        default_markup: The markup when no rule fits and `unseen` is "default".
        unseen: What a booking gets when a missing or new value fits no rule: the "default" markup, or that of the
            "nearest" rule.
        provenance: The software, data and config that produced it.
        evidence: The results of training, or None for a table that was not trained.

    Raises:
        pydantic.ValidationError: Rules overlap, leave a gap or name an unknown feature or level, or a markup has more
            decimals than the currency.
    """

    format: Literal[1, 2] = 1
    product: Name
    market: Name
    currency: Currency
    decimals: int | None = Field(None, ge=0, le=MAX_DECIMALS, exclude_if=lambda decimals: decimals is None)
    features: tuple[Feature, ...] = Field((), max_length=MAX_FEATURES)
    derived: dict[Name, Derivation] = Field({}, max_length=MAX_FEATURES, exclude_if=lambda derived: not derived)
    context: tuple[Name, ...] = ()
    rules: tuple[Rule, ...] = Field(min_length=1, max_length=MAX_RULES)
    default_markup: Amount
    unseen: Unseen = "default"
    provenance: Provenance
    evidence: Evidence | None = None

    @cached_property
    def boxes(self) -> tuple[tuple[frozenset[int], ...], ...]:
        """For each rule and feature, the levels that pass: all of them where the rule skips the feature."""
        indexes = [{label: level for level, label in enumerate(feature.labels)} for feature in self.features]
        return tuple(
            tuple(
                frozenset(index[label] for label in rule.when.get(feature.name, feature.labels))
                for feature, index in zip(self.features, indexes, strict=True)
            )
            for rule in self.rules
        )

    @property
    def minor_digits(self) -> int:
        """The number of decimals of every amount, whether stated or implied."""
        return implied_decimals(self.currency) if self.decimals is None else self.decimals

    @property
    def cost(self) -> SaleCost | None:
        """What a sale costs, if the config says. The policy is then judged by its margin."""
        return sale_cost(self.provenance, self.evidence)

    def money(self, amount: Decimal | float) -> Decimal:
        """Round an amount to this policy's decimals.

        Args:
            amount: An amount in the policy's currency.

        Returns:
            The amount with exactly `minor_digits` decimals, halves rounded away from zero.
        """
        return to_money(amount, self.currency, self.minor_digits)

    def content_hash(self) -> str:
        """Hash the policy's content.

        Returns:
            The SHA-256 of its JSON with sorted keys, in hex. Documents with equal JSON have equal hashes.
        """
        return document_hash(self.model_dump(mode="json"))

    @field_validator("decimals")
    @classmethod
    def _omit_implied_decimals(cls, decimals: int | None, info: ValidationInfo) -> int | None:
        """Drop decimals that go without saying, so that equal policies have one JSON and one hash."""
        return None if decimals == implied_decimals(info.data.get("currency", "")) else decimals

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_markups()
        self._check_conditions()
        self._check_partition()
        self.__dict__["format"] = self._earliest_format()  # The model is frozen.
        return self

    def _earliest_format(self) -> int:
        """2 if the policy holds anything that release 0.1.0 would misread, so that it refuses it; otherwise 1."""
        return 2 if self.derived or self.cost else 1

    def _check_markups(self) -> None:
        markups = {f"rule {number}": rule.markup for number, rule in enumerate(self.rules, 1)}
        for place, markup in (markups | {"default_markup": self.default_markup}).items():
            if markup != self.money(markup):
                raise ValueError(f"{place}: {markup} has more decimals than {self.currency}; round it")

    def _check_conditions(self) -> None:
        """Check that feature names are unique, and that rules name only known features and levels."""
        known = {feature.name: set(feature.labels) for feature in self.features}
        if len(known) < len(self.features):
            raise ValueError("two features share a name; list each once")
        for number, rule in enumerate(self.rules, 1):
            for name, labels in rule.when.items():
                if name not in known:
                    raise ValueError(f'rule {number} tests "{name}", which is not among the features; add it there')
                if not labels:
                    raise ValueError(f'rule {number} allows no level of "{name}"; list at least one')
                if unknown := sorted(set(labels) - known[name]):
                    raise ValueError(f'rule {number}: "{unknown[0]}" is not a level of "{name}"; use one of its labels')

    def _check_partition(self) -> None:
        """Check that the rules are disjoint and cover every combination of levels."""
        for (first, this), (second, that) in combinations(enumerate(self.boxes, 1), 2):
            if not any(map(frozenset.isdisjoint, this, that)):
                raise ValueError(f"rules {first} and {second} overlap; narrow one of them")
        # Disjoint boxes cover the grid exactly when their sizes add up to its size.
        covered = sum(math.prod(map(len, box)) for box in self.boxes)
        if missing := math.prod(len(feature.labels) for feature in self.features) - covered:
            raise ValueError(f"{missing} combinations of values have no rule; add or widen one")


def document_hash(document: object) -> str:
    """The SHA-256 of a JSON document in hex, independent of the order of its keys."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
