"""Converts one market's rows to features and rules, and checks that they partition the bookings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import combinations

from coat_store.errors import InputError
from coat_store.policy.evidence import RuleEvidence
from coat_store.policy.features import Feature
from coat_store.policy.policy import Rule, Unseen
from coat_store.text.money import MAX_AMOUNT, minor_unit, to_money
from coat_store.text.numerals import foreign_mark
from coat_store.text.values import BLANK, exact_key, header_key, value_key
from coat_trainer.config.config import Config
from coat_trainer.core.names import suggestion
from coat_trainer.files.batch import spelling_key
from coat_trainer.offers.spellings import group_spellings
from coat_trainer.rule_tables.cell_text import DEFAULT_ROW, NEAREST, condition_header, write_value
from coat_trainer.rule_tables.conditions import Condition, read_condition, written_unit
from coat_trainer.rule_tables.reader import Problems, Row


@dataclass(frozen=True)
class Draft:
    """One market's imported rules, which may still overlap, leave holes or violate the config."""

    market: str
    config: Config
    features: dict[str, Feature]
    rules: dict[int, Rule]
    """By row."""
    default_markup: Decimal
    unseen: Unseen
    default_row: int | None = None

    @cached_property
    def boxes(self) -> dict[int, dict[str, frozenset[int]]]:
        """The levels that pass each rule, by row number and feature."""
        boxes: dict[int, dict[str, frozenset[int]]] = {row: {} for row in self.rules}
        for name, feature in self.features.items():
            levels = {label: level for level, label in enumerate(feature.labels)}
            for row, rule in self.rules.items():
                boxes[row][name] = frozenset(levels[label] for label in rule.when.get(name, feature.labels))
        return boxes

    def row_of(self, number: int) -> int:
        """The row of the rule with this number, or for 0, that of the default markup if it has one."""
        return list(self.rules)[number - 1] if number else self.default_row or min(self.rules)

    def rows_of(self, rules: Iterable[int]) -> list[int]:
        """The row numbers of the rules with these indices."""
        rows = list(self.rules)
        return [rows[rule] for rule in rules]


def draft_market(rows: Sequence[Row], config: Config, problems: Problems) -> Draft | None:
    """The draft of one market's rows under its own config; or None, after adding problems, if a cell is invalid."""
    before = len(problems.found)
    declared = _declared(rows, config)
    conditions = {row.number: _conditions(row, declared, problems) for row in rows if not row.is_default}
    markups = {row.number: _markup(row, config, problems) for row in rows if not _asks_for_nearest(row)}
    _check_defaults(rows, config, problems)
    if len(problems.found) > before:
        return None
    default = next((row for row in rows if row.is_default), None)
    unseen = config.rules.unseen if default is None else "nearest" if _asks_for_nearest(default) else "default"
    features = _features(list(conditions.values()), declared.values(), config, bool(rows[0].own["format"]))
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
    return Draft(rows[0].own["market"], config, features, rules, fallback, unseen, default.number if default else None)


def _declared(rows: Sequence[Row], config: Config) -> dict[str, Feature]:
    """The config's features by header. A number with no unit takes that of its cells, as it would from a log."""
    declared = {spelling_key(condition_header(name)): each.declared(name) for name, each in config.features.items()}
    for header in {header for row in rows for header in row.conditions}:
        feature = _feature_of(header, declared)
        if feature and feature.type == "number" and not (feature.unit or config.features[feature.name].is_derived):
            unit = written_unit(row.conditions[header] for row in rows if header in row.conditions)
            with_unit = Feature.model_validate(feature.model_dump() | {"unit": unit})
            declared[spelling_key(condition_header(feature.name))] = with_unit
    return declared


def _tie_breaker(bookings: int) -> RuleEvidence:
    """Evidence that holds only the booking count, which breaks ties for the nearest rule."""
    return RuleEvidence(bookings=bookings, logged_markup=None, logged_conversion=None, expected_conversion=None)


def _asks_for_nearest(row: Row) -> bool:
    return row.is_default and value_key(row.own["markup"]) in (NEAREST, "nearest")


def _conditions(row: Row, declared: Mapping[str, Feature], problems: Problems) -> dict[str, Condition]:
    """The row's conditions by feature. A cell that cannot be parsed adds a problem."""
    conditions = {}
    for header, cell in row.conditions.items():
        if (feature := _feature_of(header, declared)) is None:
            problems.add(
                [row.number], f'column "{header}" is neither in [features] nor "note"; {suggestion(header, declared)}'
            )
            problems.raise_if_any()  # Every other row would say the same.
            continue
        try:
            conditions[feature.name] = read_condition(feature, cell)
        except InputError as error:
            problems.add([row.number], f'in column "{header}", {error}')
    return conditions


def _feature_of(header: str, declared: Mapping[str, Feature]) -> Feature | None:
    """The feature whose header is spelled so, or else the only one that it matches more loosely."""
    if feature := declared.get(spelling_key(header)):
        return feature
    alike = [feature for key, feature in declared.items() if header_key(key) == header_key(header)]
    return alike[0] if len(alike) == 1 else None


def _markup(row: Row, config: Config, problems: Problems) -> Decimal:
    """The row's markup. An invalid one adds a problem and returns zero."""
    for column, expected in (("product", config.product), ("currency", config.currency)):
        if value_key(row.own[column]) not in ("", value_key(expected)):
            cure = "make them agree" + (", or for several products set columns.product" if column == "product" else "")
            problems.add([row.number], f'{column} "{row.own[column]}" is "{expected}" in the config; {cure}')
    if mark := foreign_mark(row.own["markup"], config.currency):
        problem = f'markup "{row.own["markup"]}" is in {mark}, but the market is in {config.currency}; convert it'
    elif row.markup is None or abs(row.markup) >= MAX_AMOUNT:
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
    """Add a problem unless the market has rules and exactly one way to price a booking that none of them fits."""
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


def _features(
    rules: Sequence[Mapping[str, Condition]], declared: Iterable[Feature], config: Config, is_export: bool
) -> dict[str, Feature]:
    """The config's features, with the cuts, values and blanks that the table names and the constraints' cuts."""
    features, units = {}, {feature.name: feature.unit for feature in declared}
    for name, settings in config.features.items():
        conditions = [rule[name] for rule in rules if name in rule]
        ends = (end for condition in conditions for span in condition.ranges for end in span if math.isfinite(end))
        cuts = config.required_cuts(name).union(ends, settings.cuts or ())
        named = _named_values([value for condition in conditions for value in condition.values], is_export)
        if conditions or settings.type != "category":
            values, blank = settings.values or named, any(each.blank for each in conditions)
            features[name] = Feature(
                name=name, type=settings.type, unit=units[name], cuts=tuple(sorted(cuts)), values=values, blank=blank
            )
    return features


def _named_values(spellings: Sequence[str], is_export: bool) -> tuple[str, ...]:
    """The first spelling of each value. A person may write one as 12:00 and 12:00:00, but an export's are distinct."""
    groups = {} if is_export else group_spellings(dict.fromkeys(spellings, 1))
    labels = {spelling: label for label, group in groups.items() for spelling in group}
    named: dict[str, str] = {}
    for spelling in spellings:
        named.setdefault(exact_key(labels.get(spelling, spelling)), spelling)
    return tuple(named.values())


def check_coverage(draft: Draft, problems: Problems) -> None:
    """Add a problem for each pair of overlapping rules or, if there is none, for one uncovered booking."""
    overlapping = False
    for (first, this), (second, that) in combinations(draft.boxes.items(), 2):
        if not any(map(frozenset.isdisjoint, this.values(), that.values())):
            overlapping = True
            booking = _example(draft, {name: min(this[name] & that[name]) for name in this})
            problems.add([first, second], f"these overlap, as both fit {booking}; narrow one of them")
    if not overlapping and (hole := _hole(draft)):
        misses = {row: sum(hole[name] not in box[name] for name in hole) for row, box in draft.boxes.items()}
        fewest = min(misses.values())
        problems.add(
            [row for row, missed in misses.items() if missed == fewest],
            f"nearest to a hole, as no rule fits {_example(draft, hole)}; widen a rule, or add one",
        )


def _hole(draft: Draft) -> dict[str, int] | None:
    """An uncovered cell as a level for each feature, or None.

    Disjoint rules fill a slice of the grid exactly when their sizes add up to its size, so the search descends one
    feature at a time into a slice that falls short.
    """
    sizes = {row: math.prod(map(len, box.values())) for row, box in draft.boxes.items()}
    whole = math.prod(len(feature.labels) for feature in draft.features.values())
    if sum(sizes.values()) == whole:
        return None
    hole = {}
    for name, feature in draft.features.items():
        whole //= len(feature.labels)
        for level in range(len(feature.labels)):
            boxes = ((row, draft.boxes[row][name]) for row in sizes)
            sliced = {row: sizes[row] // len(levels) for row, levels in boxes if level in levels}
            if sum(sliced.values()) < whole:
                hole[name], sizes = level, sliced
                break
    return hole


def _example(draft: Draft, cell: Mapping[str, int]) -> str:
    """A booking in the cell, in words."""
    tested = [name for name in cell if any(name in rule.when for rule in draft.rules.values())]
    values = ", ".join(f"{name} {_value(draft.features[name], cell[name])}" for name in tested)
    return f"a booking in {draft.market}" + (f" with {values}" if values else "")


def _value(feature: Feature, level: int) -> str:
    """A value that lies in the level, as text."""
    if feature.labels[level] == BLANK:
        return "blank"
    if feature.type != "number":
        return write_value(feature.values[level])
    if level:
        return feature.format(feature.cuts[level - 1])
    first = min(feature.cuts, default=1)
    return feature.format(0 if feature.unit and first > 0 else first - 1)
