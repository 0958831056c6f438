"""A policy as an analyst would read it aloud."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import groupby

from babel.numbers import format_currency

from policy_store.evidence import ConstraintEvidence
from policy_store.features import Feature, format_number
from policy_store.money import to_money
from policy_store.policy import Policy
from policy_store.values import BLANK


def policy_in_words(policy: Policy) -> list[str]:
    """One numbered line for each rule, then one for a booking that no rule fits."""
    lines = [
        f"{number}. {conditions_in_words(policy.features, rule.when)}: {money_in_words(rule.markup, policy.currency)}"
        for number, rule in enumerate(policy.rules, 1)
    ]
    return [*lines, f"If no rule fits: {fallback_in_words(policy)}"]


def fallback_in_words(policy: Policy) -> str:
    return "the nearest rule" if policy.unseen == "nearest" else money_in_words(policy.default_markup, policy.currency)


def conditions_in_words(features: Iterable[Feature], when: Mapping[str, Collection[str]]) -> str:
    """A rule's conditions, such as "days to departure 3 to under 14, fare class Y or B"."""
    conditions = [
        f"{feature.name.replace('_', ' ')} {_levels_in_words(feature, set(when[feature.name]))}"
        for feature in features
        if feature.name in when
    ]
    return ", ".join(conditions) or "any booking"


def money_in_words(amount: Decimal | float, currency: str) -> str:
    """`$140` or `€12.50`: the currency's decimals appear only where the amount has some."""
    money = to_money(amount, currency)
    if money == money.to_integral_value():
        return format_currency(money, currency, "¤#,##0", locale="en_US", currency_digits=False)
    return format_currency(money, currency, locale="en_US")


def _levels_in_words(feature: Feature, passing: Collection[str]) -> str:
    listed = level_phrases(feature, passing)
    others = level_phrases(feature, set(feature.labels).difference(passing))
    # A reader would rather see what passes, so "not" has to save at least two phrases in three.
    if others and len(listed) >= 3 * len(others):
        return f"not {others[0]}" if len(others) == 1 else f"neither {' nor '.join(others)}"
    return " or ".join(listed)


def level_phrases(feature: Feature, labels: Collection[str], spell: Callable[[str], str] = str) -> list[str]:
    """A phrase for each run of neighbouring levels; a category's values, and a blank, have no neighbours."""
    levels = range(len(feature.labels) - feature.blank)
    runs = [list(run) for chosen, run in groupby(levels, lambda level: feature.labels[level] in labels) if chosen]
    phrases = [phrase for run in runs for phrase in _run_in_words(feature, run, spell)]
    return [*phrases, "blank"] if BLANK in labels else phrases


def _run_in_words(feature: Feature, run: Sequence[int], spell: Callable[[str], str]) -> list[str]:
    if feature.type != "number":
        values = [spell(feature.values[level]) for level in run]
        return [f"{values[0]} to {values[-1]}"] if feature.type == "ordered" and len(values) > 2 else values
    edges = [None, *map(format_number, feature.cuts), None]
    low, high = edges[run[0]], edges[run[-1] + 1]
    if low is None:
        return ["any number" if high is None else f"under {high}"]
    return [f"{low} and over" if high is None else f"{low} to under {high}"]


def constraint_in_words(constraint: ConstraintEvidence) -> str:
    if not (constraint.value or constraint.shadow_price):
        return constraint.name  # No rule breaks it, or two markups are level: the figure would add nothing.
    ends = {"at least": constraint.low, "at most": constraint.high}
    limit = " and ".join(f"{side} {end:.4g}" for side, end in ends.items() if end is not None)
    price = constraint.shadow_price
    worth = f"; loosening it by 0.01 is worth about {price / 100:.2g} a booking" if price else ""
    return f"{constraint.name} is {constraint.value:.4g} ({limit}){worth}"
