import numpy as np
import pytest

from coat_trainer.offers.offers import Offers
from coat_trainer.training.policy_writer import rule_evidence

GRID = np.array([40.0, 50.0, 60.0])


def evidence_of(offered, sold, grid, action, sales):
    offers = Offers("A", (), np.zeros((len(offered), 0)), (), offered, sold)
    return rule_evidence(offers, np.ones(len(offered), dtype=bool), grid, action, sales, sales)


def test_a_worked_example():
    offered, sold = np.array([-10, 38, 42, 50, 50, 200.0]), np.array([1, 1, 0, 1, 1, 0], dtype=bool)
    evidence = evidence_of(offered, sold, GRID, 1, np.array([4.5, 3, 1.5]))
    assert (evidence.bookings, evidence.pay_more, evidence.pay_less) == (6, 3, 1)
    assert (evidence.logged_conversion, evidence.expected_conversion) == pytest.approx((4 / 6, 0.5))
    assert evidence.curve.model_dump() == {
        "conversion": (0.75, 0.5, 0.25),
        "markups": (-10, 40, 50, 200),
        "offers": (1, 2, 2, 1),
        "sales": (1, 1, 2, 0),
    }


@pytest.mark.parametrize("grid", [GRID, GRID[:1]])
def test_a_curve_stays_small_and_loses_no_offer(grid):
    random = np.random.default_rng(0)
    offered, sold = random.uniform(0, 100, 5000), random.random(5000) < 0.3
    curve = evidence_of(offered, sold, grid, 0, np.ones(len(grid))).curve
    assert len(curve.markups) <= len(grid) + 2
    assert (sum(curve.offers), sum(curve.sales)) == (5000, sold.sum())


def test_a_rule_without_bookings_has_no_averages():
    evidence = evidence_of(np.array([]), np.array([], dtype=bool), GRID, 0, np.zeros(3))
    assert evidence.model_dump(exclude_none=True) == {"bookings": 0}
