import pytest

from service.pages.market import market_view
from tests.evidence import evidenced_policy
from tests.policies import make_policy


@pytest.mark.parametrize(
    ("uplift", "recommendation", "start", "end"),
    [
        ((0.12, 0.05, 0.19), "promote", "Promote", "12.0% more than the logged prices (95% interval +5.0% to +19.0%)."),
        ((-0.02, -0.1, 0.06), "keep", "Keep", "(95% interval -10.0% to +6.0%), which could be chance."),
        ((-0.2, -0.3, -0.1), "keep", "Keep", "20.0% less than the logged prices (95% interval -30.0% to -10.0%)."),
        ((0.12, 0.05, 0.19), "keep", "Keep", "a warning below speaks against it."),
        (None, "keep", "Keep", "cannot tell by what share this table would change revenue."),
    ],
)
def test_the_verdict_claims_no_more_than_the_evidence(uplift, recommendation, start, end):
    verdict = market_view(evidenced_policy(uplift=uplift, recommendation=recommendation)).verdict
    assert verdict.startswith(start)
    assert verdict.endswith(end)


def test_bubbles_place_rules_by_logged_conversion_and_change():
    bubbles = market_view(evidenced_policy()).bubbles
    rises, falls, _ = ((trace["x"], trace["y"], trace["marker"]["size"]) for trace in bubbles.figure["data"])
    assert (rises, falls) == (([0.3], [0.25], [100]), ([0.1], [-0.375], [300]))
    assert (bubbles.pay_more, bubbles.pay_less) == (0.25, 0.75)


def test_a_rule_that_was_free_has_no_bubble_and_still_counts():
    bubbles = market_view(evidenced_policy(old_markup=0)).bubbles
    assert (bubbles.left_out, bubbles.pay_more) == (1, 1)


def test_revenue_is_markup_times_conversion_with_the_largest_rule_first():
    curves = market_view(evidenced_policy()).curves
    assert curves.rules == (2, 1)
    assert [trace["y"] for trace in curves.revenue["frames"][0]["data"]] == [[10, 5], [8], [10]]


def test_a_table_without_evidence_has_no_charts():
    view = market_view(make_policy())
    assert (view.bubbles, view.curves) == (None, None)
    assert "no estimate" in view.verdict
