"""A category's times, dates and numbers match however they are spelled, and its codes do not."""

from datetime import date, time, timedelta

import pytest

from coat_store.policy.features import Feature

ALIKE = [
    ["12:00:00", "12:00", "12:00 PM", "12pm", "12:00:00.000000", time(12)],
    ["08:30:00", "8:30", "8:30 am"],
    ["00:00:00", "0:00", "12 AM"],
    ["26:10:00", "26:10", timedelta(hours=26, minutes=10)],
    ["2026-03-01", "2026-03-01 00:00:00", "2026-03-01T00:00", "2026/3/1", date(2026, 3, 1)],
    ["2026-03-01 08:30:00", "2026-03-01T08:30", "2026-03-01 08:30:00.000000"],
    ["2026-03-01T08:30Z", "2026-03-01 08:30:00.000000+00:00", "2026-03-01T09:30+01:00"],
    ["1.5", "1.50", "1,5", 1.5],
    ["25%", "25.0 %", 0.25],
    ["$25", "$25.00", 25],
    ["EUR 30", "30 €", "€30.00"],
]


@pytest.mark.parametrize("spellings", ALIKE, ids=lambda spellings: spellings[0])
def test_each_spelling_finds_the_level_of_each_other(spellings):
    others = [each[0] for each in ALIKE if each is not spellings]
    for stored in map(str, spellings):
        feature = Feature(name="slot", type="category", values=(stored, *others))
        assert {feature.level(value) for value in spellings} == {0}


@pytest.mark.parametrize(
    ("stored", "other"),
    [
        ("7", "007"),
        ("1000", "1E3"),
        ("12:00", "12H"),
        ("12:00", "12"),
        ("12:00", "12:00:01"),
        ("10:00", "10:00-12:00"),
        ("00:00", "24:00"),
        ("$25", "€25"),
        ("10", "TOP10"),
        ("2026-03-01", "2026-03-01 08:30"),
        ("2026-03-01", "2026-13-01"),
    ],
)
def test_different_values_stay_apart(stored, other):
    assert Feature(name="code", type="category", values=(stored,)).level(other) is None


def test_a_stored_policy_with_two_spellings_matches_each_to_itself():
    feature = Feature(name="slot", type="category", values=("12:00:00", "12:00"))
    assert [feature.level(value) for value in feature.values] == [0, 1]
