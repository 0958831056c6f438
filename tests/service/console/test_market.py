from policy_store.diff import diff_policies
from policy_store.features import Feature
from service.console.market import Comparison
from tests.policies import flat_policy, make_policy, make_rule


def test_a_long_diff_keeps_its_greatest_rises_and_falls():
    seat = Feature(name="seat", type="category", values=[str(number) for number in range(301)])
    by_seat = make_policy(features=[seat], rules=[make_rule(int(value), seat=[value]) for value in seat.values])
    shown = Comparison(diff_policies(flat_policy(150), by_seat)).largest_changes()
    assert [change.markup_after for change in shown] == [*range(300, 200, -1), *range(99, -1, -1)]
