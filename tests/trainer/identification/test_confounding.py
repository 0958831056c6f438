import numpy as np
import pytest

from coat_trainer.decision.findings import Findings
from coat_trainer.decision.objections import doubts
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.identification.confounding import PriceResponse
from coat_trainer.identification.examination import examine_log, raises_observed_prices
from tests.trainer.demand.planted import WRONG_MODEL, draw, fit, make_offers

MARKUPS = np.arange(40.0, 100, 5)


def warnings_of(probability, *, new_markup=95.0, randomised=False, market="A"):
    log = draw(12_000, probability=probability, markups=MARKUPS)
    if randomised:
        log["propensity"] = log["offer_probability"]
    demand, offers = fit(log, model=WRONG_MODEL), make_offers(log, market=market)
    raises = raises_observed_prices(np.full(len(offers), new_markup), offers)
    findings = Findings(market, "upgrade", None, log=examine_log(offers, demand), raises_observed_prices=raises)
    return [doubt.words for doubt in doubts(findings, DecisionParameters()) if doubt.objection]


def flat(keen, markup):
    return 0.4


def test_the_elasticity_is_the_planted_one_though_the_keen_were_charged_more():
    log = draw(
        12_000, probability=lambda keen, markup: (0.2 + 0.3 * keen) * 60 / markup, markups=[50, 60, 70], lean=0.4
    )
    interval = PriceResponse.of(fit(log)).elasticity().interval
    assert -1.4 < interval.low < -1 < interval.high < -0.6


@pytest.mark.parametrize(
    ("probability", "words"),
    [
        (lambda keen, markup: markup / 150, "dearer offers sold more."),
        (lambda keen, markup: np.interp(markup, [40, 55, 75, 95], [0.7, 0.3, 0.5, 0.1]), "more at markups from about"),
        (lambda keen, markup: np.where(keen, markup / 300, 1 - markup / 100), 'sold more where "keen" is high'),
        (flat, "about as well as cheaper ones"),
        (lambda keen, markup: np.interp(markup, [40, 65], [0.5, 0.37]), "hardly among the dearer ones"),
    ],
)
def test_each_sign_of_confounding_is_named(probability, words):
    (warning,) = warnings_of(probability)
    assert words in warning


def test_the_warning_ends_with_a_command_that_a_shell_can_run():
    (warning,) = warnings_of(flat, market="New York")
    assert warning.endswith("coat experiment start 'New York' --product upgrade --vary 0.25")


def test_inelastic_demand_whose_prices_are_too_low_is_believed():
    assert warnings_of(lambda keen, markup: 0.5 * np.exp(-markup / 220)) == []


@pytest.mark.parametrize("options", [{"randomised": True}, {"new_markup": 40.0}])
def test_flat_demand_is_believed_if_prices_were_randomised_or_are_not_raised(options):
    assert warnings_of(flat, **options) == []
