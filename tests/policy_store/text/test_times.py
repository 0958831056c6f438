from datetime import time, timedelta

import pytest

from coat_service.wording.changes import diff_in_words
from coat_store.policy.descriptions import policy_in_words
from coat_store.policy.diff import diff_policies
from coat_store.policy.features import Feature
from coat_store.text.times import format_quantity, parse_quantity, units_of
from tests.policies import make_policy, make_rule


@pytest.mark.parametrize(
    ("unit", "hours", "forms"),
    [
        ("time", 8.5, ["8:30", "08:30:00", "8:30 AM", "8h30", "0830", time(8, 30), "2026-03-01T08:30:00+02:00", 8.5]),
        ("time", 20.5, ["8:30 PM", "8:30pm", "8.30 p.m.", "\uff12\uff10\uff1a\uff13\uff10", "20:29:59.99999"]),
        ("time", 0, ["12 AM", "00:00", "midnight"]),
        ("time", 12, ["12 PM", "noon"]),
        ("time", None, ["25:00", "8:60", "13 PM", "1h 45m", "", None, -1, True]),
        ("duration", 1.75, ["1:45", "PT1H45M", "1h 45m", "105 min", "0 days 01:45:00", timedelta(minutes=105)]),
        ("duration", 26.5, ["26:30", "P1DT2H30M", "1 day, 2:30:00"]),
        ("duration", None, ["8 PM", "P", "P1M", "soon", "", "inf"]),
    ],
)
def test_every_form_of_a_quantity_is_the_same_number_of_hours(unit, hours, forms):
    assert [parse_quantity(form, unit) for form in forms] == [hours] * len(forms)


@pytest.mark.parametrize("unit", ["time", "duration"])
def test_what_is_formatted_reads_back_exactly(unit):
    hours = [seconds / 3600 for seconds in range(0, 86_400, 97)]
    assert [parse_quantity(format_quantity(each, unit), unit) for each in hours] == hours


def test_a_form_may_tell_its_unit():
    assert [units_of(form) for form in ("8:30", "8 PM", "26:10", 830)] == [
        {"time", "duration"},
        {"time"},
        {"duration"},
        set(),
    ]


def split_at(cut):
    departs = Feature(name="departs", type="number", unit="time", cuts=[cut])
    rules = [make_rule(markup, departs=[label]) for markup, label in zip((160, 50), departs.labels, strict=True)]
    return make_policy(features=[departs], rules=rules)


def test_rules_and_diffs_show_times():
    before, after = split_at("8:20"), split_at("10 AM")
    assert policy_in_words(before)[:2] == ["1. departs before 08:20: $160", "2. departs 08:20 and later: $50"]
    assert diff_in_words(diff_policies(before, after)) == ["Dearer:", "  departs 08:20 to before 10:00: $50 to $160"]


def test_a_policy_without_times_does_not_mention_units():
    assert "unit" not in make_policy().model_dump_json()
