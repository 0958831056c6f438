"""`[rules]`: the size and shape of a rule table, the support of each rule, and the features that may share one."""

from collections.abc import Iterator

from pydantic import Field

from coat_store.policy.policy import MAX_FEATURES, MAX_RULES, Unseen
from coat_trainer.constraints.base import ConstraintSettings, ViolationDetails
from coat_trainer.constraints.context import MarketContext
from coat_trainer.constraints.subsets import DeclaredFeatures, FeatureSet
from coat_trainer.core.section import Section
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.optimiser.constraints import ExclusiveAxes, JointAxes, MinCount


class MinBookingsSettings(ConstraintSettings):
    """`rules.min_bookings`: each rule covers at least `count` logged bookings."""

    cure = "check its spelling, or merge it with another"

    count: int

    @property
    def needs_log(self) -> bool:
        return self.count > 0

    def bind(self, name: str, market: MarketContext) -> MinCount:
        return MinCount(name, self.count)

    def describe(self, violation: ViolationDetails) -> str:
        return f"the rule fits {violation.value:.0f} logged bookings, and {violation.place} is {self.count}"


class _TogetherSettings(ConstraintSettings):
    """A constraint on which of some features one rule may test."""

    features: FeatureSet

    def label(self, place: str) -> str:
        return f"{place} ({', '.join(self.features)})"

    def check_features(self, place: str, declared: DeclaredFeatures) -> None:
        for name in self.features:
            declared.require(place.partition("[")[0], name)


class NeverTogetherSettings(_TogetherSettings):
    """`rules.never_together`: a rule tests at most one of the features."""

    def bind(self, name: str, market: MarketContext) -> ExclusiveAxes:
        return ExclusiveAxes(name, frozenset(map(market.axis, self.features)))

    def describe(self, violation: ViolationDetails) -> str:
        tested = sorted(violation.tested[0].intersection(self.features))
        return f"the rule tests {' and '.join(tested)}, against rules.never_together"


class AlwaysTogetherSettings(_TogetherSettings):
    """`rules.always_together`: a rule tests all of the features or none."""

    def bind(self, name: str, market: MarketContext) -> JointAxes:
        return JointAxes(name, frozenset(map(market.axis, self.features)))

    def describe(self, violation: ViolationDetails) -> str:
        features, tested = set(self.features), violation.tested[0]
        return (
            f"the rule tests {min(features & tested)} without {min(features - tested)}, against rules.always_together"
        )


class Rules(Section):
    """The `[rules]` table.

    `max_rules`, `max_conditions` and `group_categories` define the optimiser's search space, so they are fields of its
    problem and not constraints in it.
    """

    max_rules: int = Field(default=50, ge=1, le=MAX_RULES, strict=True)
    max_conditions: int = Field(default=4, ge=0, le=MAX_FEATURES, strict=True)
    min_bookings: int = Field(default=1, ge=0, strict=True)
    group_categories: bool = True
    never_together: tuple[FeatureSet, ...] = ()
    always_together: tuple[FeatureSet, ...] = ()
    unseen: Unseen = "default"
    time_limit: float = Field(default=120.0, gt=0)
    """Seconds for the optimiser."""

    def constraints(self) -> Iterator[tuple[str, ConstraintSettings]]:
        """The constraints that this table writes as a bare number or list, with their places."""
        yield "rules.min_bookings", MinBookingsSettings(count=self.min_bookings)
        for number, names in enumerate(self.never_together, 1):
            yield f"rules.never_together[{number}]", NeverTogetherSettings(features=names)
        for number, names in enumerate(self.always_together, 1):
            yield f"rules.always_together[{number}]", AlwaysTogetherSettings(features=names)

    def size_violations(self, market: str, checker: TableChecker) -> Iterator[tuple[tuple[int, ...], str]]:
        """The violations of `max_rules`, `max_conditions` and `group_categories`, as (rule indices, problem)."""
        for rules, count in checker.rule_count(self.max_rules).violations:
            yield rules, f"{market} has {count} rules, and rules.max_rules is {self.max_rules}"
        for rules, count in checker.condition_count(self.max_conditions).violations:
            yield rules, f"the rule has {count} conditions, and rules.max_conditions is {self.max_conditions}"
        for rule, axis in () if self.group_categories else checker.grouped_categories():
            yield (rule,), f"the rule groups values of {axis.name}, and rules.group_categories is false"
