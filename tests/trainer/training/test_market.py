import json

import numpy as np
import pytest

from coat_store.policy.evidence import Provenance
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.training.market import TrainingInputs, train_market
from tests.trainer.demand.planted import GRID, KEEN, draw, make_offers, make_settings, mixed, true_probability

ROWS = 400
ROW = np.arange(ROWS)
LOG = draw(ROWS)
EXTRA_NUMBER = {"features": KEEN | {"extra": {"type": "number"}}}
EXTRA_CONTEXT = {"demand": {"context": ["extra"]}}

AWKWARD = {
    "no features": (LOG, {"features": {}}),
    "one value": (LOG | {"extra": ["x"] * ROWS}, {"features": {"extra": {"type": "category"}}}),
    "constant": (LOG | {"extra": np.ones(ROWS)}, EXTRA_NUMBER),
    "blank feature": (LOG | {"extra": np.full(ROWS, np.nan)}, EXTRA_NUMBER),
    "blank context": (LOG | {"extra": [""] * ROWS}, EXTRA_CONTEXT),
    "huge values": (LOG | {"extra": 1e300 * (ROW - 200)}, EXTRA_CONTEXT),
    "tiny values": (LOG | {"extra": 1e-300 * ROW}, EXTRA_CONTEXT),
    "1,500 values": (draw(1_500) | {"extra": [f"v{row}" for row in range(1_500)]}, EXTRA_CONTEXT),
    "500 levels": (
        draw(1_500) | {"extra": [f"v{row % 500}" for row in range(1_500)]},
        {"features": {"extra": {"type": "category"}}},
    ),
    "one markup": (draw(ROWS, markups=[60]), {}),
    "zero and negative markups": (draw(ROWS, markups=[-20, 0, 40]), {}),
    "grid of one": (LOG, {"prices": {"grid": [60]}}),
    "grid of zero alone": (LOG, {"prices": {"grid": [0]}}),
    "grid beyond the log": (LOG, {"prices": {"grid": [5_000, 9_000]}}),
    "grid through zero": (LOG, {"prices": {"grid": [-20, 0, 60]}, "demand": {"elasticity": [-6, -0.1]}}),
    "95% conversion": (LOG | {"accepted": ROW % 20 > 0}, {}),
    "ten sales": (LOG | {"accepted": ROW < 10}, {}),
    "both sources": (mixed(draw(ROWS, markups=[-20, 0, 40]), LOG), {"features": {}}),
    "one day": (LOG | {"day": np.full(ROWS, 20_000)}, {}),
    "one huge group": (LOG | {"group": np.maximum(ROW, 340).astype(str)}, {}),
    "millions": (LOG | {"markup": LOG["markup"] * 1e5}, {}),
    "thousandths": (LOG | {"markup": LOG["markup"] / 1e4}, {"currency": "TND"}),
    "below a cent": (LOG | {"markup": LOG["markup"] / 1e5}, {}),
}


def train(log, threads=1, **tables):
    settings = make_settings(**tables)
    return train_market(
        make_offers(log, settings), settings, Provenance(software="test"), threads, TrainingInputs()
    ).policy


def test_the_planted_prices_are_found_whatever_the_threads():
    prices = {"grid": [20, 40, 70, 100, 130]}
    log = draw(4_000, markups=prices["grid"])
    policy = train(log, prices=prices)
    assert sorted(rule.markup for rule in policy.rules) == [40, 70]
    assert (policy.evidence.recommendation, policy.evidence.warnings) == ("promote", ())
    assert train(log, threads=2, prices=prices) == policy


def test_one_rule_is_enough_where_all_share_a_best_price():
    log = draw(3_000, probability=lambda keen, markup: true_probability(0, markup - 25) * (1 + keen))
    policy = train(log | {"extra": np.arange(3_000.0) % 8}, prices={"grid": GRID.tolist()}, **EXTRA_NUMBER)
    assert [rule.markup for rule in policy.rules] == [60]


@pytest.mark.parametrize(("log", "tables"), AWKWARD.values(), ids=AWKWARD)
def test_an_awkward_log_gives_a_whole_policy_of_finite_figures(log, tables):
    policy = train(log, **tables)
    assert sum(rule.evidence.bookings for rule in policy.rules) == len(log["markup"])
    assert {rule.markup for rule in policy.rules} <= set(policy.evidence.estimation.grid)
    json.dumps(policy.model_dump(), default=str, allow_nan=False)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (draw(199), "Only 199 offers"),
        (LOG | {"accepted": ROW < 9}, "Only 9 sales"),
        (LOG | {"accepted": ROW >= 9}, "Only 9 declined"),
        (LOG | {"group": (ROW % 3).astype(str)}, "only 3 groups"),
    ],
)
def test_too_small_a_log_is_refused(log, message):
    with pytest.raises(TooLittleDataError, match=message):
        train(log)
