"""One market's rows as features and rules, which may yet overlap, leave holes or break the config."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from policy_store.errors import InputError
from policy_store.evidence import RuleEvidence
from policy_store.features import Feature
from policy_store.money import MAX_AMOUNT, minor_unit, to_money
from policy_store.policy import Rule, Unseen
from policy_store.values import value_key
from trainer.config.config import Config
from trainer.config.constraints import Range
from trainer.rule_tables.columns import DEFAULT_ROW, NEAREST, condition_header
from trainer.rule_tables.conditions import Condition, read_condition
from trainer.rule_tables.problems import Problems
from trainer.rule_tables.reading import Row
from trainer.suggestions import suggestion
from trainer.tables.batch import header_key


@dataclass(frozen=True)
class Draft:
    market: str
    config: Config
    features: dict[str, Feature]
    rules: dict[int, Rule]
    """By row."""
    default_markup: Decimal
    unseen: Unseen

    @cached_property
    def boxes(self) -> dict[int, dict[str, frozenset[int]]]:
        """By row and feature, the levels that pass."""
        boxes: dict[int, dict[str, frozenset[int]]] = {row: {} for row in self.rules}
        for name, feature in self.features.items():
            levels = {label: level for level, label in enumerate(feature.labels)}
            for row, rule in self.rules.items():
                boxes[row][name] = frozenset(levels[label] for label in rule.when.get(name, feature.labels))
        return boxes


def draft_market(rows: Sequence[Row], config: Config, problems: Problems) -> Draft | None:
    """None if a cell cannot be read. `config` is the market's own."""
    before = len(problems.found)
    declared = {header_key(condition_header(name)): each.declared(name) for name, each in config.features.items()}
    conditions = {row.number: _conditions(row, declared, problems) for row in rows if not row.is_default}
    markups = {row.number: _markup(row, config, problems) for row in rows if not _asks_for_nearest(row)}
    _check_defaults(rows, config, problems)
    if len(problems.found) > before:
        return None
    default = next((row for row in rows if row.is_default), None)
    unseen = config.rules.unseen if default is None else "nearest" if _asks_for_nearest(default) else "default"
    features = _features(list(conditions.values()), config)
    rules = {
        row.number: Rule(
            when={name: condition.labels(features[name]) for name, condition in conditions[row.number].items()},
            markup=markups[row.number],
            # An edit may have made the count stale, so it is kept only where it decides a price.
            evidence=_tie_breaker(row.bookings) if unseen == "nearest" and row.bookings else None,
        )
        for row in rows
        if not row.is_default
    }
    fallback = markups.get(default.number) if default else config.prices.default
    if fallback is None:  # The nearest rule answers, so no booking gets this.
        fallback = min(markups.values())
    return Draft(rows[0].own["market"], config, features, rules, fallback, unseen)


def _tie_breaker(bookings: int) -> RuleEvidence:
    return RuleEvidence(bookings=bookings, logged_markup=None, logged_conversion=None, expected_conversion=None)


def _asks_for_nearest(row: Row) -> bool:
    return row.is_default and value_key(row.own["markup"]) in (NEAREST, "nearest")


def _conditions(row: Row, declared: Mapping[str, Feature], problems: Problems) -> dict[str, Condition]:
    conditions = {}
    for header, cell in row.conditions.items():
        if (feature := declared.get(header_key(header))) is None:
            problems.add(
                [row.number], f'column "{header}" is neither in [features] nor "note"; {suggestion(header, declared)}'
            )
            problems.refuse()  # Every other row would say the same.
            continue
        try:
            conditions[feature.name] = read_condition(feature, cell)
        except InputError as error:
            problems.add([row.number], f'in column "{header}", {error}')
    return conditions


def _markup(row: Row, config: Config, problems: Problems) -> Decimal:
    """Zero, once a problem has been added."""
    for column, expected in (("product", config.product), ("currency", config.currency)):
        if value_key(row.own[column]) not in ("", value_key(expected)):
            problems.add([row.number], f'{column} "{row.own[column]}" is "{expected}" in the config; make them agree')
    if row.markup is None or abs(row.markup) >= MAX_AMOUNT:
        problem = f'markup "{row.own["markup"]}" is not an amount; write one like 140 or 12.50'
    elif row.markup != (markup := to_money(row.markup, config.currency)):
        problem = f"markup {row.markup} is too fine for {config.currency}; round it to {minor_unit(config.currency)}"
    elif not config.prices.admit(markup):
        problem = f"markup {markup} is outside prices.floor and prices.ceiling; change it, or widen them"
    else:
        return markup
    problems.add([row.number], problem)
    return Decimal(0)


def _check_defaults(rows: Sequence[Row], config: Config, problems: Problems) -> None:
    market, defaults = rows[0].own["market"], [row for row in rows if row.is_default]
    if len(defaults) > 1:
        problems.add([row.number for row in defaults], f"{market} has several default rows; keep one")
    elif len(defaults) == len(rows):
        problems.add([rows[0].number], f"{market} has a default row and no rule; add one, or correct the market")
    elif defaults and defaults[0].conditions:
        problems.add([defaults[0].number], "a default row takes no conditions; clear them")
    elif not defaults and config.prices.default is None and config.rules.unseen == "default":
        problems.add(
            [rows[-1].number],
            f"{market} has no markup for a booking with a missing or new value; "
            f'add a row with "{DEFAULT_ROW}" in a column "rule", or set prices.default',
        )


def _features(rules: Sequence[Mapping[str, Condition]], config: Config) -> dict[str, Feature]:
    """The config's features, with the cuts, values and blanks that the table names."""
    features = {}
    for name, settings in config.features.items():
        conditions = [rule[name] for rule in rules if name in rule]
        # A constraint on part of a number can be judged only if no level straddles its ends.
        ranges = [
            subset.ends for _, feature, subset in config.subsets() if feature == name and isinstance(subset, Range)
        ]
        ranges += [ends for condition in conditions for ends in condition.ranges]
        cuts = {end for ends in ranges for end in ends if math.isfinite(end)}.union(settings.cuts or ())
        named: dict[str, str] = {}
        for value in (value for condition in conditions for value in condition.values):
            named.setdefault(value_key(value), value)
        if conditions or settings.type != "category":
            values, blank = settings.values or tuple(named.values()), any(each.blank for each in conditions)
            features[name] = Feature(
                name=name, type=settings.type, cuts=tuple(sorted(cuts)), values=values, blank=blank
            )
    return features
