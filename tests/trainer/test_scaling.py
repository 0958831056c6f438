import subprocess
import sys
from decimal import Decimal
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coat_store.policy.evidence import Provenance
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_trainer.config.config import Config
from coat_trainer.config.market import recorded_config
from coat_trainer.scaling import scale_table
from coat_trainer.verification import violations_without_log
from tests.policies import make_policy, make_rule, policies

ROOT = Path(__file__).parents[2]
TIERS = ("a", "b", "c", "d")
RISES = [{"feature": "tier", "markup": "rises"}]
SCALES = st.sampled_from(["-0.3", "-0.1", "-0.025", "0.025", "0.1", "0.3"]).map(Decimal)


def tiered(markups, default=0, currency="USD", **config):
    """A rule for each tier."""
    tiers = TIERS[: len(markups)]
    return make_policy(
        currency=currency,
        features=[Feature(name="tier", type="ordered", values=tiers)],
        rules=[make_rule(markup, tier=(tier,)) for tier, markup in zip(tiers, markups, strict=True)],
        default_markup=default,
        provenance=Provenance(
            software="tests", config={"features": {"tier": {"type": "ordered", "values": list(tiers)}}} | config
        ),
    )


@pytest.mark.parametrize(
    ("live", "scale", "config", "expected"),
    [
        ("60 90 140", "0.1", {}, "66 99 154"),
        ("50 5", "-0.05", {}, "48 4.75"),
        ("-20 0 20", "0.1", {}, "-18 0 22"),
        ("49 149 299", "0.1", {}, "53 159 319"),
        ("24.99 149.99", "-0.1", {}, "22.99 135.99"),
        ("4980 12980", "0.2", {"currency": "JPY"}, "5900 14980"),
        ("49 149 299", "0.1", {"prices": {"endings": [9]}}, "49 159 319"),
        ("-45 50 99", "-0.1", {"prices": {"endings": [5, 9]}}, "-49 45 95"),
        ("39.99 79.99", "0.13", {"prices": {"endings": ["0.99"], "step": 5}}, "44.99 89.99"),
        ("99 149", "0.2", {"prices": {"endings": [9], "ceiling": 165}}, "109 159"),
        ("60 90", "-0.3", {"prices": {"max_move": 0.1}}, "54 81"),
        ("60 90", "0.1", {"prices": {"step": 5}}, "65 95"),
        ("62 90", "0.1", {"prices": {"grid": [50, 65, 70, 100]}}, "65 90"),
        ("60 90", "0.1", {"prices": {"ceiling": "92.5"}}, "66 92.5"),
        ("60 90", "-0.1", {"prices": {"floor": 70}}, "60 81"),
        ("60 90", "0.1", {"allowed": [{"where": {"tier": ["a"]}, "markups": [60, "63.33"]}]}, "63.33 99"),
        ("88 89 90", "0.1", {"monotone": RISES, "allowed": [{"where": {"tier": ["c"]}, "max": 91}]}, "91 91 91"),
        ("90 60 70", "0.1", {"monotone": RISES}, "90 60 77"),
    ],
)
def test_worked_examples(live, scale, config, expected):
    table = scale_table(tiered(live.split(), **config), Decimal(scale))
    assert table.markups[1:] == tuple(map(Decimal, expected.split()))


def test_the_default_moves_but_not_to_a_reserved_price():
    reserved = [{"where": {"tier": ["b"]}, "min": 54}]
    assert scale_table(tiered([40, 90], default=50, reserved=reserved), Decimal("0.1")).markups == (53, 44, 99)


def test_it_says_what_held_markups_back_and_what_it_could_not_check():
    policy = tiered(
        [50, 80, 100],
        prices={"grid": [50, 80, 85, 100], "ceiling": 100},
        reserved=[{"where": {"tier": ["c"]}, "markups": [85]}],
        limits=[{"metric": "conversion", "within": 0.1}],
    )
    table = scale_table(policy, Decimal("0.1"))
    assert (table.markups, table.unchecked) == ((0, 50, 80, 100), ("limits[1] (conversion)",))
    assert table.obstacles == (
        "a markup of 0 cannot be scaled",
        "prices.grid has no other price that near",
        "prices.ceiling is 100",
        "reserved[1] holds a markup back",
    )


def test_nothing_moves_under_a_config_that_cannot_be_read():
    table = scale_table(tiered([50], a_later_constraint=[]), Decimal("0.1"))
    assert table.markups == (0, 50)
    assert "a_later_constraint" in table.obstacles[0]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(policies(), SCALES)
def test_with_no_config_every_markup_makes_most_of_the_move_and_their_order_stays(policy, scale):
    live = [policy.default_markup, *(rule.markup for rule in policy.rules)]
    pairs = sorted(zip(live, scale_table(policy, scale).markups, strict=True))
    assert [new for _, new in pairs] == sorted(new for _, new in pairs)
    for old, new in pairs:
        move, most = (new - old) * (1 if scale > 0 else -1), abs(old * scale)
        assert most / 2 - Decimal("0.01") <= move <= most
        assert new == policy.money(new)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.data(), SCALES)
def test_each_rule_goes_as_far_as_in_any_table_that_brute_force_finds_feasible(data, scale):
    amounts, tiers = st.integers(20, 34), st.integers(0, 3)
    grid, live = data.draw(st.sets(amounts, min_size=5)), sorted(data.draw(st.tuples(*4 * [amounts])))
    this, that, held, owner = data.draw(st.permutations(range(4)))[:2] + data.draw(
        st.lists(tiers, min_size=2, max_size=2)
    )
    allowed = data.draw(st.sets(amounts, max_size=6)) | {live[held]}
    reserved = data.draw(st.sets(amounts, max_size=4)) - set(live) | {99}
    ratio = data.draw(st.sampled_from([0.5, 1.0, 1.5]))
    gap = live[this] - ratio * live[that] - data.draw(st.integers(0, 2))
    policy = tiered(
        live,
        prices={"grid": list(grid)},
        monotone=RISES,
        relations=[{"feature": "tier", "this": TIERS[this], "that": TIERS[that], "ratio": ratio, "gap": gap}],
        allowed=[{"where": {"tier": [TIERS[held]]}, "markups": list(allowed)}],
        reserved=[{"where": {"tier": [TIERS[owner]]}, "markups": list(reserved)}],
    )
    reach = [{old} | {new for new in grid if 0 <= (new - old) / (old * scale) <= 1} for old in live]
    feasible = [
        table
        for table in product(*reach)
        if list(table) == sorted(table)
        and table[this] >= ratio * table[that] + gap
        and table[held] in allowed
        and reserved.isdisjoint(table[:owner] + table[owner + 1 :])
    ]
    assert scale_table(policy, scale).markups[1:] == tuple(map(max if scale > 0 else min, zip(*feasible, strict=True)))


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/releases/*/*/policies/*.json")), ids=lambda file: file.stem)
def test_a_released_policy_moves_and_passes_its_config(file):
    policy = Policy.model_validate_json(file.read_bytes())
    markups = scale_table(policy, Decimal("-0.25")).markups[1:]
    rules = [rule.model_copy(update={"markup": new}) for rule, new in zip(policy.rules, markups, strict=True)]
    assert rules != list(policy.rules)
    if config := recorded_config(policy):
        assert not list(violations_without_log(policy.model_copy(update={"rules": rules}), Config(**config)))


def test_scaling_loads_none_of_the_libraries_that_train():
    program = (
        "import sys, decimal; from coat_store.policy.policy import Policy;"
        "from coat_service.table_scaler import scale_lazily;"
        "scale_lazily(Policy.model_validate_json(sys.argv[1]), decimal.Decimal('0.1'));"
        "print(*{'highspy', 'numba', 'polars', 'scipy', 'sklearn', 'xgboost'} & sys.modules.keys())"
    )
    policy = tiered([50, 60], monotone=RISES).model_dump_json()
    assert not subprocess.check_output([sys.executable, "-c", program, policy]).strip()


def test_constraints_hold_the_catch_all_back_unless_it_is_the_flat_default():
    config = {"allowed": [{"where": {"tier": ["a"]}, "max": 105}]}
    national = tiered([100, 200], **config).model_copy(update={"market": "*"})
    assert scale_table(national, Decimal("0.1")).markups[1:] == (105, 220)
    flat = tiered([200], 200, prices={"default": 200}, **config).model_copy(update={"market": "*"})
    assert scale_table(flat, Decimal("0.1")).markups == (220, 220)
