"""The policy document: one market's rule table, valid by construction."""

import hashlib
import json
import math
from functools import cached_property
from itertools import combinations
from typing import Literal, Self

from pydantic import Field, model_validator

from policy_store.document import Document
from policy_store.evidence import Evidence, Provenance, RuleEvidence
from policy_store.features import Feature, Name
from policy_store.money import Amount, Currency, to_money

CATCH_ALL_MARKET = "*"
MAX_FEATURES = 64
MAX_RULES = 500

Unseen = Literal["default", "nearest"]


class Rule(Document):
    """`when` gives, for each feature that the rule tests, the labels of the levels that pass."""

    when: dict[str, tuple[str, ...]] = {}
    markup: Amount
    evidence: RuleEvidence | None = None


class Policy(Document):
    """Disjoint rules that cover every combination of the features' levels. Rules are numbered from 1, in order."""

    format: Literal[1] = 1
    product: Name
    market: Name
    currency: Currency
    features: tuple[Feature, ...] = Field((), max_length=MAX_FEATURES)
    context: tuple[Name, ...] = ()
    """The columns that the demand model saw and no rule tests."""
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

    def content_hash(self) -> str:
        return document_hash(self.model_dump(mode="json"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_markups()
        self._check_conditions()
        self._check_partition()
        return self

    def _check_markups(self) -> None:
        markups = {f"rule {number}": rule.markup for number, rule in enumerate(self.rules, 1)}
        for place, markup in (markups | {"default_markup": self.default_markup}).items():
            if markup != to_money(markup, self.currency):
                raise ValueError(f"{place}: {markup} has more decimals than {self.currency}; round it")

    def _check_conditions(self) -> None:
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
        for (first, this), (second, that) in combinations(enumerate(self.boxes, 1), 2):
            if not any(map(frozenset.isdisjoint, this, that)):
                raise ValueError(f"rules {first} and {second} overlap; narrow one of them")
        # Disjoint boxes cover the grid exactly when their sizes add up to its size.
        covered = sum(math.prod(map(len, box)) for box in self.boxes)
        if missing := math.prod(len(feature.labels) for feature in self.features) - covered:
            raise ValueError(f"{missing} combinations of values have no rule; add or widen one")


def document_hash(document: object) -> str:
    """Equal for equal JSON documents, however their keys were ordered."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
