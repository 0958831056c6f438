from policy_store.evidence import Estimate, Performance
from service.pages.fleet import FleetRow
from service.pages.report import report_page
from tests.evidence import evidenced_policy
from tests.policies import flat_policy, make_policy


def words(row, policy):
    """The page's body, up to the scripts."""
    return report_page([row], {row.link: policy}, []).partition("<body")[2].partition("</main>")[0]


def test_an_imported_table_is_not_called_trained():
    page = words(FleetRow("JFK", "#market-1", status="imported"), make_policy())
    assert ">Imported</span>" in page
    assert not any(word in page for word in ("Trained", "Training report", "Skipped", "advised"))


def test_only_a_table_that_tests_something_speaks_of_its_default():
    row = FleetRow("JFK", "#market-1")
    assert "which no rule fits" in words(row, make_policy())
    assert "which no rule fits" not in words(row, flat_policy(50))


def test_a_gain_that_is_no_share_is_given_in_money_in_the_overview_and_the_verdict():
    performance = Performance(
        **dict.fromkeys(["uplift", "over_flat", "conversion", "sale_yield"]),
        gain=Estimate(estimate=4.5, low=-1.25, high=10.25),
        logged_conversion=0.5,
        logged_yield=0,
        unsupported=0,
    )
    policy = evidenced_policy(uplift=None, recommendation="keep")
    policy = policy.model_copy(update={"evidence": policy.evidence.model_copy(update={"performance": performance})})
    page = words(FleetRow("JFK", "#market-1", offers=400, recommendation="keep"), policy)
    assert "$4.50 a booking <small>-$1.25 to $10.25</small>" in page
    assert "$4.50 a booking (95% interval -$1.25 to $10.25)" in page
