"""A market's part in its network's test, where demand bends sharply round every live markup."""

import numpy as np
import pytest

from coat_trainer.evaluation.held_out_totals import held_out_totals
from tests.trainer.demand.planted import FixedModel, fit, make_offers

ROWS, CUT = 6_000, 0.85
GRID = np.arange(40.0, 181, 10)


def bent(bend, elasticity):
    """Demand with this elasticity at the live markup, which `keen` holds, and this change in it with the log markup."""

    def probability(keen, markup):
        rise = np.log(markup / keen)
        return 0.25 * np.exp(elasticity * rise - bend * rise**2 / 2)

    return probability


def draw(truth):
    """The live markups are moved by up to 25%, and mostly up, as in the weeks after a cut. Sales have no noise."""
    random = np.random.default_rng(0)
    live = random.choice(np.geomspace(60, 140, 30), ROWS)
    markup = live * random.choice([0.75, 0.875, 1, 1.125, 1.25], ROWS, p=[0.05, 0.05, 0.4, 0.25, 0.25])
    order, accepted = np.lexsort((markup, live)), np.zeros(ROWS, dtype=bool)
    accepted[order] = np.diff(np.floor(np.cumsum(truth(live, markup)[order])), prepend=0)
    return {"keen": live, "markup": markup, "accepted": accepted, "propensity": np.full(ROWS, 0.2)}


@pytest.mark.parametrize("bend", [0, 2, 9])
def test_the_bend_is_that_of_the_model(bend):
    model = bent(bend, -1)
    assert fit(draw(model), grid=GRID, model=FixedModel(model)).bend() == pytest.approx(bend, abs=1e-6)


def test_a_cut_that_only_a_blunter_model_believes_in_is_not_credited():
    truth, log = bent(12, -1), draw(bent(12, -1))
    demand, live = fit(log, grid=GRID, model=FixedModel(bent(7, -1.9))), log["keen"]
    cut = CUT * live
    [totals] = held_out_totals(demand, make_offers(log), (cut, cut), live, np.zeros(ROWS), share=0.5, markets=["A"])
    true_gain = cut @ truth(live, cut) - live @ truth(live, live)
    assert true_gain < 0 < totals.expected_gain
    assert abs(totals.gain - true_gain) < 2 * totals.bias_error
