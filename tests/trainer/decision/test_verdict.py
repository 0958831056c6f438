from dataclasses import replace

import numpy as np
import pytest

from coat_store.policy.evidence import Estimate, NetworkTest, StatedBias
from coat_trainer.decision.findings import (
    Earnings,
    Findings,
    LogFindings,
    Measured,
    NetworkFindings,
    Repeats,
    UnaskedAmounts,
)
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide, is_proven, takes_confined_step

DEFAULTS = DecisionParameters()


def gain(estimate, half_width=0.1):
    return Estimate(estimate=estimate, low=estimate - half_width, high=estimate + half_width)


def findings(estimate=0.2, **changes):
    return replace(Findings("JFK-LAX", "seat", gain(estimate)), **changes)


def network(*, proven=True, expected=1.0):
    return NetworkFindings(NetworkTest(markets=9, uplift=gain(0.2), gain=gain(1), looks=1, proven=proven), expected)


@pytest.mark.parametrize(("estimate", "expected"), [(0.2, "promote"), (0.1, "keep"), (0.05, "keep"), (-0.2, "keep")])
def test_with_nothing_against_it_a_table_is_promoted_if_its_interval_is_above_zero(estimate, expected):
    verdict = decide(findings(estimate), DEFAULTS)
    assert verdict.recommendation == expected
    assert verdict.warnings == ()


def test_a_gain_that_is_unknown_or_over_the_wrong_prices_proves_nothing():
    assert decide(findings(gain=None), DEFAULTS).recommendation == "keep"
    verdict = decide(findings(comparable=False), DEFAULTS)
    assert verdict.recommendation == "keep"
    assert "cannot be compared" in verdict.warnings[0]


@pytest.mark.parametrize(
    ("log", "objection", "looser"),
    [
        (LogFindings(outcome_explained={"seat": 0.7}), "leakage", {"leakage_r2": 0.8}),
        (LogFindings(unasked=UnaskedAmounts(40, 40, 0, 100)), "leakage", {"unasked_share": 0.5}),
        (LogFindings(repeats=(Repeats(0.5, correlation=0.9, z=5),)), "repeated_rows", {"repetition_z": 6}),
    ],
)
def test_an_objection_outweighs_any_gain_and_any_network_at_the_threshold_that_is_given(log, objection, looser):
    found = findings(5, log=log, network=network())
    verdict = decide(found, DEFAULTS)
    assert verdict.recommendation == "keep"
    assert verdict.objections == (objection,)
    assert "not recommended" in verdict.warnings[0]
    assert decide(found, DecisionParameters(**looser)).recommendation == "promote"


def biased(estimate):
    return StatedBias(measured_elasticity=-0.5, stated_elasticity=-1.5, gain=gain(estimate))


@pytest.mark.parametrize(
    ("estimate", "under_bias", "expected", "objections", "warnings"),
    [
        pytest.param(0.3, 0.2, "promote", (), 0, id="the proof survives"),
        pytest.param(0.3, 0.05, "keep", (), 1, id="only the estimate survives"),
        pytest.param(0.3, -0.05, "keep", ("confounding",), 1, id="neither survives"),
        pytest.param(0.05, -0.05, "keep", (), 0, id="unproven in any case"),
    ],
)
def test_a_gain_on_observed_prices_must_be_proven_under_the_bias(estimate, under_bias, expected, objections, warnings):
    verdict = decide(findings(estimate, bias=biased(under_bias)), DEFAULTS)
    assert verdict.recommendation == expected
    assert verdict.objections == objections
    assert len(verdict.warnings) == warnings


def test_the_warning_of_a_hidden_driver_ends_with_a_command_that_a_shell_can_run():
    (warning,) = decide(findings(market="New York", bias=biased(-0.1)), DEFAULTS).warnings
    assert warning.endswith("coat experiment start 'New York' --product seat --vary 0.25")


@pytest.mark.parametrize(
    ("observed", "warnings", "expected"), [(10, 0, "promote"), (13, 1, "promote"), (20, 1, "keep")]
)
def test_observed_prices_object_only_if_they_earned_more_than_the_table_would(observed, warnings, expected):
    earnings = Earnings(Measured(observed, 0.5), Measured(10, 0.5), gain(4, 1), "USD")
    verdict = decide(findings(earnings=earnings), DEFAULTS)
    assert verdict.recommendation == expected
    assert len(verdict.warnings) == warnings


@pytest.mark.parametrize(
    ("own", "findings_of_network", "expected", "stays"),
    [
        pytest.param(gain(0.05), network(), "promote", None, id="carried by its network"),
        pytest.param(None, network(), "promote", None, id="its own log cannot tell"),
        pytest.param(gain(-0.05), network(), "promote", None, id="its own log is unlucky"),
        pytest.param(gain(-0.09), network(), "keep", "own_log_objects", id="its own log objects"),
        pytest.param(gain(0.05), network(expected=0), "keep", "no_gain_expected", id="no gain is expected"),
        pytest.param(gain(0.05), network(proven=False), "keep", None, id="the network is unproven"),
        pytest.param(gain(0.2), network(proven=False), "promote", None, id="proven alone"),
    ],
)
def test_where_its_network_is_proven_a_market_moves_unless_something_speaks_against_it(
    own, findings_of_network, expected, stays
):
    verdict = decide(findings(gain=own, network=findings_of_network), DEFAULTS)
    assert verdict.recommendation == expected
    assert verdict.network.stays == stays


def test_a_table_that_gains_nothing_passes_a_year_of_weekly_looks_half_as_often_for_the_allowance():
    weeks = np.arange(1, 53)
    scores = np.random.default_rng(0).normal(size=(20_000, 52)).cumsum(axis=1) / np.sqrt(weeks)
    near = scores[(scores > 1.96).any(axis=1)]
    passed = sum(any(is_proven(gain(z, 1.96), look) for look, z in enumerate(year, 1) if z > 1.96) for year in near)
    assert len(near) / len(scores) > 0.15
    assert passed / len(scores) == pytest.approx(0.08, abs=0.005)


def test_repeated_looks_ask_for_a_clearer_gain():
    assert decide(findings(0.11), DEFAULTS).recommendation == "promote"
    assert decide(findings(0.11, looks=6), DEFAULTS).recommendation == "keep"


@pytest.mark.parametrize(
    ("step", "can_try_leap", "is_taken"),
    [
        pytest.param(gain(0.05), False, False, id="unproven"),
        pytest.param(gain(0.12), False, True, id="no experiment to wait for"),
        pytest.param(gain(0.12), True, False, id="small beside the leap"),
        pytest.param(gain(0.12, 0.02), True, True, id="small but beyond doubt"),
        pytest.param(gain(0.3, 0.25), True, True, id="most of the leap"),
    ],
)
def test_a_proven_step_replaces_an_unproven_leap_unless_it_can_wait(step, can_try_leap, is_taken):
    assert takes_confined_step(step, gain(0.4, 0.5), DEFAULTS, can_try_leap=can_try_leap) == is_taken
