from itertools import product

import pytest
from hypothesis import given, settings

from coat_service.wording.changes import diff_in_words
from coat_store.errors import InputError
from coat_store.policy import regions
from coat_store.policy.diff import Share, diff_policies
from coat_store.policy.features import Feature
from coat_store.policy.matching import Matcher
from tests.policies import DAYS, EARLY, LATE, flat_policy, make_policy, make_rule, policies

NUMBERS = [-5, -1, 0, 2.5, 8, 30]


def markup(matcher, booking):
    return matcher.markups[matcher.match(booking).rule]


def known_values(features):
    probes = [None, *NUMBERS, *sorted({value for feature in features for value in feature.values})]
    return [value for value in probes if any(feature.level(value) is not None for feature in features)]


def holds(label, value):
    """Reads a level's label as a person would."""
    if label.endswith(")"):
        low, high = map(float, label.partition("[")[2][:-1].split(","))
        return value in NUMBERS and low <= value < high
    return label == (value or "") and value != 0


@settings(max_examples=60, deadline=None, derandomize=True)
@given(policies(), policies())
def test_the_diff_agrees_with_pricing_every_booking_twice(before, after):
    changes, old, new = diff_policies(before, after).changes, Matcher(before), Matcher(after)
    both = before.features + after.features
    values = {each.name: known_values([f for f in both if f.name == each.name]) for each in both}
    passing = [
        {name: {v for v in values[name] if any(holds(label, v) for label in labels)} for name, labels in c.when.items()}
        for c in changes
    ]
    for cell in product(*values.values()):
        booking = dict(zip(values, cell, strict=True))
        prices = markup(old, booking), markup(new, booking)
        listed = [
            (change.markup_before, change.markup_after)
            for change, when in zip(changes, passing, strict=True)
            if all(booking[name] in allowed for name, allowed in when.items())
        ]
        assert listed == ([] if prices[0] == prices[1] else [prices])


def test_a_moved_cut_changes_only_the_bookings_between():
    def split_at(cut):
        days = Feature(name="days", type="number", cuts=(cut,))
        rules = make_rule(90, 100, days=days.labels[:1]), make_rule(60, 300, days=days.labels[1:])
        return make_policy(features=(days,), rules=rules)

    assert diff_in_words(diff_policies(split_at(7), split_at(10))) == [
        "Dearer (up to 25.0% of logged bookings):",
        "  days 7 to under 10: $60 to $90 (up to 25.0%)",
    ]


def test_shares_are_exact_where_whole_rules_move_one_way():
    rules = make_rule(100, 30, days_to_departure=LATE), make_rule(55, 70, days_to_departure=EARLY)
    diff = diff_policies(make_policy(), make_policy(features=(DAYS,), rules=rules))
    assert (diff.dearer, diff.cheaper) == (Share(low=0, high=0.3), Share(low=0.7, high=1))


def test_a_changed_default_is_reported_without_evidence():
    diff = diff_policies(flat_policy(10), flat_policy(10, default_markup=20))
    assert diff.dearer is None
    assert diff_in_words(diff)[1] == "If no rule fits: $20, in place of $10."


def test_two_currencies_are_not_compared():
    with pytest.raises(InputError, match="USD and EUR"):
        diff_policies(flat_policy(10), flat_policy(10, currency="EUR"))


def test_too_many_groups_are_refused(monkeypatch):
    monkeypatch.setattr(regions, "MAX_SPLITS", 2)
    more_classes = Feature(name="fare_class", type="category", values=("Y", "Z"))
    with pytest.raises(InputError, match="too many to list"):
        diff_policies(make_policy(), flat_policy(10, features=(more_classes,)))
