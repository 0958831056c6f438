import re

import numpy as np
import pytest

from coat_store.errors import InputError
from tests.trainer.offers.logs import make_config, make_log, offers_of

COLUMNS = {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted"}


@pytest.mark.parametrize(
    ("column", "good", "bad", "problem"),
    [
        ("accepted", "No", "maybe", '"maybe" is not yes or no'),
        ("accepted", "1.0", "", "a blank is not yes or no"),
        ("fare", "", "-1", '"-1" is negative'),
        ("fare", "0", "1e15", '"1e15" is too large for an amount'),
        ("markup", "-5", "", "a blank is not a number"),
        ("markup", "0", "NaN", '"NaN" is not a number'),
        ("days", "", "soon", '"soon" is not a number'),
        ("market", "A", "", "a blank is not a market"),
        ("market", "A", "*", '"*" is reserved for the catch-all market'),
        ("size", " small", "huge", '"huge" is not among the feature\'s values in the config'),
        ("cabin", "", "x" * 201, f'"{"x" * 40}" is longer than 200 characters'),
        ("on", "2026-02-28T10:00", "2026-02-30", '"2026-02-30" is not a date like 2026-03-31'),
        ("chance", "", "0", '"0" is not a chance above 0 and at most 1'),
    ],
)
def test_a_bad_cell_is_reported_with_its_line_column_value_and_count(tmp_path, column, good, bad, problem):
    config = make_config(
        'size = { type = "ordered", values = ["Small", "Large"] }',
        columns=COLUMNS | {"date": "on", "propensity": "chance"},
    )
    cells = {"size": ["Large"] * 5, "on": ["2026-01-01"] * 5, "chance": ["1"] * 5}
    with pytest.raises(InputError) as raised:
        offers_of(make_log(**cells | {column: [good, good, bad, good, bad]}), tmp_path, config, batch_rows=2)
    assert str(raised.value).splitlines()[:-1] == [
        f'{tmp_path / "log.csv"}, line 4, column "{column}": {problem} (2 such rows).'
    ]


def test_every_kind_of_fault_is_reported_at_once(tmp_path):
    with pytest.raises(InputError, match=r"(?s)is negative.*is not yes or no"):
        offers_of(make_log(fare=["-1", "1"], accepted=["no", "?"]), tmp_path)


def test_a_missing_column_suggests_the_nearest(tmp_path):
    message = 'has no column "accepted" (needed for columns.accepted); did you mean "acepted"?'
    with pytest.raises(InputError, match=re.escape(message)):
        offers_of(make_log().rename({"accepted": "acepted"}), tmp_path)


def test_each_role_is_read_into_its_array(tmp_path):
    columns = {"fare": "fare", "price": "price", "accepted": "accepted", "date": "on", "group": "id", "propensity": "p"}
    log = make_log(
        fare=["100.10"] * 5,
        price=["150.30", "100.10", "90.10", "101.10", "102.10"],
        accepted=["Y", "false", "1", "no", "TRUE"],
        on=["1970-01-01", "1970-01-02 23:59:00", "1970-02-01", "1971-01-01", "1970-01-01"],
        id=["z", "", "a", "z", ""],
        p=["0.5", "", "0.2", "0.2", "0.2"],
    )
    offers = offers_of(log, tmp_path, make_config(columns=columns), batch_rows=2)["all"]
    assert offers.markup.tolist() == [50.2, 0, -10, 1, 2]
    assert offers.accepted.tolist() == [True, False, True, False, True]
    assert offers.day.tolist() == [0, 1, 31, 365, 0]
    assert offers.group.tolist() == [0, 1, 2, 0, 3]
    np.testing.assert_equal(offers.propensity, [0.5, np.nan, 0.2, 0.2, 0.2])


@pytest.mark.parametrize(
    ("tiers", "chances", "units", "randomised"),
    [
        ("aaab", "1 1 1 1", "wxyz", [False] * 4),
        ("aaab", "0.5 0.5 1 1", "    ", [True, True, False, False]),
        ("aabb", "0.5 0.5 1 1", "    ", [True] * 4),
        ("aaaa", "0.5 0.5 1 1", "xyz ", [True, True, True, False]),
    ],
    ids=["never varied", "an older fixed price", "a segment's fixed price", "unmoved by an experiment"],
)
def test_a_chance_of_one_is_no_randomisation_by_itself(tmp_path, tiers, chances, units, randomised):
    log = {"markup": [10, 20, 30, 40], "accepted": [1, 0, 1, 0], "tier": list(tiers), "quote_unit": list(units)}
    config = make_config(columns={"markup": "markup", "accepted": "accepted"}, features={"tier": {"type": "category"}})
    offers = offers_of(make_log(**log, quote_propensity=chances.split()), tmp_path, config)["all"]
    assert offers.is_randomised.tolist() == randomised
