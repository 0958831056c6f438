"""The config's constraints that a table keeps or breaks by itself, with no log to consult."""

from collections.abc import Iterator, Mapping
from itertools import product

from trainer.config.constraints import Relation, Subset
from trainer.guardrails import levels_in, monotone_pairs
from trainer.rule_tables.draft import Draft
from trainer.rule_tables.problems import Problems

_ROUNDING = 1e-7


def check_constraints(draft: Draft, problems: Problems) -> None:
    for breaches in (_shapes, _segment_markups, _monotone, _relations):
        for rows, problem in breaches(draft):
            problems.add(rows, f"{problem}; change the table, or the config")


def _shapes(draft: Draft) -> Iterator[tuple[list[int], str]]:
    allowed = draft.config.rules
    if len(draft.rules) > allowed.max_rules:
        problem = f"{draft.market} has {len(draft.rules)} rules, and rules.max_rules is {allowed.max_rules}"
        yield list(draft.rules)[allowed.max_rules :], problem
    for row, box in draft.boxes.items():
        tested = {name for name, levels in box.items() if len(levels) < len(draft.features[name].labels)}
        if len(tested) > allowed.max_conditions:
            yield [row], f"the rule has {len(tested)} conditions, and rules.max_conditions is {allowed.max_conditions}"
        for names in allowed.never_together:
            if len(both := sorted(tested.intersection(names))) > 1:
                yield [row], f"the rule tests {' and '.join(both)}, against rules.never_together"
        for names in allowed.always_together:
            if (some := sorted(tested.intersection(names))) and (others := sorted(set(names) - tested)):
                yield [row], f"the rule tests {some[0]} without {others[0]}, against rules.always_together"
        for name in sorted(tested):
            if not allowed.group_categories and draft.features[name].type == "category" and len(box[name]) > 1:
                yield [row], f"the rule groups values of {name}, and rules.group_categories is false"


def _segment_markups(draft: Draft) -> Iterator[tuple[list[int], str]]:
    for row, rule in draft.rules.items():
        for number, allowed in enumerate(draft.config.allowed, 1):
            if not allowed.includes(float(rule.markup)) and _reaches(draft, row, allowed.where):
                yield [row], f"the rule gives {rule.markup} to bookings that allowed[{number}] holds to other markups"
        for number, reserved in enumerate(draft.config.reserved, 1):
            if reserved.includes(float(rule.markup)) and not _stays_within(draft, row, reserved.where):
                yield [row], f"the rule gives {rule.markup} to bookings outside the segment of reserved[{number}]"


def _reaches(draft: Draft, row: int, where: Mapping[str, Subset]) -> bool:
    return all(
        name not in draft.rules[row].when or draft.boxes[row][name] & levels_in(draft.features[name], subset)
        for name, subset in where.items()
    )


def _stays_within(draft: Draft, row: int, where: Mapping[str, Subset]) -> bool:
    return all(
        name in draft.features and draft.boxes[row][name] <= levels_in(draft.features[name], subset)
        for name, subset in where.items()
    )


def _monotone(draft: Draft) -> Iterator[tuple[list[int], str]]:
    for number, monotone in enumerate(draft.config.monotone, 1):
        name = monotone.feature
        pairs = monotone_pairs(draft.features[name], falls=monotone.markup == "falls")
        next_cheaper = {row: {that for this, that in pairs if this in box[name]} for row, box in draft.boxes.items()}
        for (dear, this), (cheap, that) in product(draft.rules.items(), repeat=2):
            neighbours = next_cheaper[dear] & draft.boxes[cheap][name]
            if neighbours and this.markup < that.markup and _in_line(draft, dear, cheap, name):
                problem = f"{this.markup} and {that.markup} break monotone[{number}], by which the markup"
                yield [dear, cheap], f"{problem} {monotone.markup} as {name} grows"


def _relations(draft: Draft) -> Iterator[tuple[list[int], str]]:
    for number, relation in enumerate(draft.config.relations, 1):
        for this, that in _related(draft, relation):
            markup, other = draft.rules[this].markup, draft.rules[that].markup
            least = relation.ratio * float(other) + relation.gap
            if float(markup) < least - _ROUNDING * max(1.0, abs(least)):
                problem = f"{relation.this} gets {markup} where {relation.that} gets {other}"
                yield [this, that], f"{problem}, and relations[{number}] asks for at least {least:.10g}"


def _related(draft: Draft, relation: Relation) -> Iterator[tuple[int, int]]:
    name = relation.feature
    these, those = (
        [row for row, rule in draft.rules.items() if name not in rule.when or _passes(draft, row, name, value)]
        for value in (relation.this, relation.that)
    )
    return (pair for pair in product(these, those) if _in_line(draft, *pair, name))


def _passes(draft: Draft, row: int, name: str, value: str) -> bool:
    return draft.features[name].level(value) in draft.boxes[row][name]


def _in_line(draft: Draft, one: int, other: int, but: str) -> bool:
    """Whether the two rows fit bookings that are alike in every other feature."""
    return all(levels & draft.boxes[other][name] for name, levels in draft.boxes[one].items() if name != but)
