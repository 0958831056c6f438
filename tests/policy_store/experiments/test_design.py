from collections import Counter

import pytest
from scipy.stats import chi2_contingency, chisquare

from coat_store.experiments.design import Arm, Assignment, ExperimentSettings, Period
from coat_store.quote_log.id_hashes import unit_key

SLOTS = ("-20%", "-10%", "+10%", "+20%")
UNITS = [unit_key(f"XX{flight} 2027-03-{day:02}") for flight in range(400) for day in range(1, 26)]
LEAST_P = 1e-3


def assignment(share=0.2, vary_share=0.4, salt="a", slots=SLOTS, closed=()):
    arms = [Arm(name="live", version=1, share=0), Arm(name="version 2", version=2, share=0)]
    arms += [Arm(name=name, version=1, share=0, scale=int(name[:-1]) / 100) for name in SLOTS if name in slots]
    arms = [arm.model_copy(update={"closed": arm.name in closed}) for arm in arms]
    settings = ExperimentSettings(version=2, share=share, vary=0.2, vary_share=vary_share)
    names = {"id": 1, "experiment": 1, "product": "upgrade", "market": "JFK-LAX"}
    return Assignment(Period(**names, salt=salt, settings=settings, arms=arms, slots=slots))


def arms_of_units(**design):
    return list(map(assignment(**design).arm, UNITS))


@pytest.mark.parametrize(
    ("design", "planted"),
    [
        ({}, {"live": 0.4, "version 2": 0.2} | dict.fromkeys(SLOTS, 0.1)),
        ({"share": 0.01, "vary_share": 0, "slots": ()}, {"live": 0.99, "version 2": 0.01}),
        (
            {"slots": ("-20%", "-20%", "+10%", "+20%"), "closed": ("version 2", "+20%")},
            {"live": 0.7, "-20%": 0.2, "+10%": 0.1},
        ),
    ],
)
def test_units_fall_in_the_planted_shares(design, planted):
    counts = Counter(arms_of_units(**design))
    assert assignment(**design).shares == pytest.approx(planted)
    assert counts.keys() == planted.keys()
    assert chisquare([counts[arm] for arm in planted], [len(UNITS) * p for p in planted.values()]).pvalue > LEAST_P


def test_another_salt_assigns_independently():
    pairs, names = Counter(zip(arms_of_units(), arms_of_units(salt="b"), strict=True)), assignment().shares
    assert chi2_contingency([[pairs[first, second] for first in names] for second in names]).pvalue > LEAST_P


@pytest.mark.parametrize("raised", [{"share": 0.5}, {"vary_share": 0.7}, {"share": 0.3, "vary_share": 0.6}])
def test_raising_a_share_takes_units_from_live_alone(raised):
    moves = zip(arms_of_units(), arms_of_units(**raised), strict=True)
    assert {before for before, after in moves if before != after} == {"live"}


def test_closing_an_arm_moves_its_units_to_live_and_no_others():
    moves = zip(arms_of_units(), arms_of_units(closed=("+10%",)), strict=True)
    assert {(before, after) for before, after in moves if before != after} == {("+10%", "live")}


def test_a_unit_is_the_same_in_any_case_width_or_spacing():
    spellings = ["XX123 2027-03-14", " xx 123\t2027-03-14\n", "\uff38\uff38123\u00a02027-03-14"]
    assert set(map(unit_key, spellings)) == {b"xx1232027-03-14"}
    assert [unit_key(unit) for unit in (0, "0", "", " ", "N/A", "undefined")] == [b"0", b"0", None, None, None, None]
