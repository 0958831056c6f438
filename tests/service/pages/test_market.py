import pytest

from coat_service.pages.market import Changes, market_view
from coat_store.policy.evidence import TableSize
from tests.evidence import evidenced_policy
from tests.policies import make_policy


@pytest.mark.parametrize(
    ("uplift", "recommendation", "start", "end"),
    [
        ((0.12, 0.05, 0.19), "promote", "promote", "12.0% more than the logged prices (95% interval +5.0% to +19.0%)."),
        (
            (-0.02, -0.1, 0.06),
            "keep",
            "keep the current prices",
            "(95% interval -10.0% to +6.0%), which could be chance.",
        ),
        (
            (-0.2, -0.3, -0.1),
            "keep",
            "keep the current prices",
            "20.0% less than the logged prices (95% interval -30.0% to -10.0%).",
        ),
        ((0.12, 0.05, 0.19), "keep", "keep the current prices", "that is not yet proof."),
        (None, "keep", "keep the current prices", "cannot tell by what share this table would change revenue."),
    ],
)
def test_the_verdict_claims_no_more_than_the_evidence(uplift, recommendation, start, end):
    verdict = market_view(evidenced_policy(uplift=uplift, recommendation=recommendation)).verdict
    assert verdict.startswith(f"Recommendation: {start}. ")
    assert verdict.endswith(end)


def test_bubbles_place_rules_by_logged_conversion_and_change():
    bubbles = market_view(evidenced_policy()).bubbles
    rises, falls, _ = ((trace["x"], trace["y"], trace["marker"]["size"]) for trace in bubbles.figure["data"])
    assert (rises, falls) == (([0.3], [0.25], [100]), ([0.1], [-0.375], [300]))


def test_changes_are_weighted_by_bookings():
    assert market_view(evidenced_policy()).changes == Changes(80, 62.5, 0.25, 0.75, largest=(2, 1), from_live=False)


def test_a_refined_table_is_shown_against_the_live_markups():
    policy = evidenced_policy()
    first, second, *rest = policy.rules
    rules = [
        rule.model_copy(update={"evidence": rule.evidence.model_copy(update={"live_markup": float(rule.markup) + cut})})
        for rule, cut in ((first, 20), (second, 0))
    ]
    view = market_view(policy.model_copy(update={"rules": (*rules, *rest)}))
    assert (view.changes.largest, view.changes.from_live) == ((1, 2), True)
    assert [len(trace["x"]) for trace in view.bubbles.figure["data"]] == [0, 1, 1]  # Rises, falls, unchanged.


def test_the_fewest_rules_with_nine_tenths_of_the_gain_are_named():
    gains = {1: 0, 2: 0.05, 5: 0.095, 10: 0.099, 50: 0.1}
    sizes = [TableSize(rules=rules, held_out=None, modelled=gain) for rules, gain in gains.items()]
    assert market_view(evidenced_policy(sizes=sizes)).enough.rules == 5


def test_a_verdict_in_margin_says_so():
    assert "12.0% more margin than" in market_view(evidenced_policy(measure="margin")).verdict


def test_a_rule_that_was_free_has_no_bubble_and_still_counts():
    view = market_view(evidenced_policy(old_markup=0))
    assert (view.bubbles.left_out, view.changes.pay_more) == (1, 1)


def test_revenue_is_markup_times_conversion_with_the_largest_rule_first():
    curves = market_view(evidenced_policy()).curves
    assert curves.rules == (2, 1)
    assert [trace["y"] for trace in curves.revenue["frames"][0]["data"]] == [[10, 5], [8], [10]]


def test_a_table_without_evidence_has_no_charts():
    view = market_view(make_policy())
    assert (view.bubbles, view.curves) == (None, None)
    assert "no estimate" in view.verdict
