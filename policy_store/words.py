"""A policy as an analyst would read it aloud."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import groupby

from babel.numbers import format_currency

from policy_store.evidence import ConstraintEvidence
from policy_store.features import Feature, format_number
from policy_store.money import to_money
from policy_store.policy import Policy, Rule
from policy_store.values import BLANK


def policy_in_words(policy: Policy) -> list[str]:
    """One numbered line for each rule, then one for a booking that no rule fits."""
    lines = [
        f"{number}. {rule_in_words(policy, rule)}: {money_in_words(rule.markup, policy.currency)}"
        for number, rule in enumerate(policy.rules, 1)
    ]
    default = money_in_words(policy.default_markup, policy.currency)
    return [*lines, f"If no rule fits: {'the nearest rule' if policy.unseen == 'nearest' else default}"]


def rule_in_words(policy: Policy, rule: Rule) -> str:
    """The rule's conditions, such as "days to departure 3 to under 14, fare class Y or B"."""
    conditions = [
        f"{feature.name.replace('_', ' ')} {_levels_in_words(feature, set(rule.when[feature.name]))}"
        for feature in policy.features
        if feature.name in rule.when
    ]
    return ", ".join(conditions) or "any booking"


def money_in_words(amount: Decimal | float, currency: str) -> str:
    """`$140` or `€12.50`: the currency's decimals appear only where the amount has some."""
    money = to_money(amount, currency)
    if money == money.to_integral_value():
        return format_currency(money, currency, "¤#,##0", locale="en_US", currency_digits=False)
    return format_currency(money, currency, locale="en_US")


def _levels_in_words(feature: Feature, passing: Collection[str]) -> str:
    listed = _phrases(feature, passing)
    others = _phrases(feature, set(feature.labels).difference(passing))
    # A reader would rather see what passes, so "not" has to save at least two phrases in three.
    if others and len(listed) >= 3 * len(others):
        return f"not {others[0]}" if len(others) == 1 else f"neither {' nor '.join(others)}"
    return " or ".join(listed)


def _phrases(feature: Feature, labels: Collection[str]) -> list[str]:
    """A phrase for each run of neighbouring levels; a category's values, and a blank, have no neighbours."""
    levels = [level for level, label in enumerate(feature.labels) if label != BLANK]
    phrases = [
        phrase
        for chosen, run in groupby(levels, lambda level: feature.labels[level] in labels)
        if chosen
        for phrase in _run_in_words(feature, list(run))
    ]
    return [*phrases, "blank"] if BLANK in labels else phrases


def _run_in_words(feature: Feature, run: Sequence[int]) -> list[str]:
    if feature.type == "number":
        edges = [None, *map(format_number, feature.cuts), None]
        return [_range_in_words(edges[run[0]], edges[run[-1] + 1])]
    values = [feature.values[level] for level in run]
    return [f"{values[0]} to {values[-1]}"] if feature.type == "ordered" and len(values) > 2 else values


def _range_in_words(low: str | None, high: str | None) -> str:
    if low is None:
        return "any number" if high is None else f"under {high}"
    return f"{low} and over" if high is None else f"{low} to under {high}"


def constraint_in_words(constraint: ConstraintEvidence) -> str:
    ends = {"at least": constraint.low, "at most": constraint.high}
    limit = " and ".join(f"{side} {end:.4g}" for side, end in ends.items() if end is not None)
    price = constraint.shadow_price
    worth = f"; loosening it by 0.01 is worth about {price / 100:.2g} a booking" if price else ""
    return f"{constraint.name} is {constraint.value:.4g} ({limit}){worth}"
