import polars as pl
import pytest
from scipy.special import expit

from coat_store.errors import InputError
from coat_store.policy.evidence import Provenance
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy, Rule
from coat_trainer.later_log.fleet import evaluate
from tests.policies import flat_policy
from tests.trainer.offers.logs import make_config, simulated_log

POLICY = Policy(
    product="upgrade",
    market="JFK",
    currency="USD",
    features=(Feature(name="cabin", type="category", values=("business", "coach")),),
    rules=(Rule(when={"cabin": ("business",)}, markup=70), Rule(when={"cabin": ("coach",)}, markup=100)),
    default_markup=30,
    provenance=Provenance(software="test", config=make_config().model_dump(mode="json")),
)
LOG = simulated_log(JFK=6000, BOS=20)


def true_revenue(business, leisure):
    return (business * expit((90 - business) / 8) + leisure * expit((35 - leisure) / 8)) / 2


@pytest.fixture
def log(tmp_path):
    LOG.write_csv(tmp_path / "later.csv")
    return tmp_path / "later.csv"


def test_the_intervals_hold_the_truth_when_half_the_bookings_take_the_fallback(log):
    bos, jfk = evaluate([POLICY], log, workers=1).markets
    flats = [true_revenue(markup, markup) for markup in range(20, 101, 10)]
    assert 0 < jfk.uplift.low < true_revenue(70, 30) / (sum(flats) / len(flats)) - 1 < jfk.uplift.high
    assert 0 < jfk.performance.over_flat.low < true_revenue(70, 30) / max(flats) - 1 < jfk.performance.over_flat.high
    rows = LOG.filter(market="JFK")
    business = (rows["cabin"] == "business").sum()
    assert jfk.quoted.reasons == {"matched": business, "default_action": 6000 - business}
    assert jfk.observed.revenue == pytest.approx((rows["markup"] * rows["accepted"]).mean())
    assert (bos.status, bos.observed.sales) == ("no_policy", LOG.filter(market="BOS")["accepted"].sum())


def test_a_log_at_one_price_cannot_tell(log):
    LOG.head(1000).with_columns(markup=pl.lit(50)).write_csv(log)
    [jfk] = evaluate([POLICY], log).markets
    assert (jfk.status, jfk.uplift) == ("evaluated", None)
    assert "Prices barely vary" in jfk.warnings[0]


def test_the_catch_all_is_judged_by_its_own_config_as_a_markets_table_is(log):
    own, shared = (POLICY.model_copy(update={"market": market}) for market in ("JFK", "*"))
    [expected], [found] = (evaluate([policy], log, market="JFK", workers=1).markets for policy in (own, shared))
    assert found.policy_market == "*"
    assert found.uplift == expected.uplift is not None


def test_the_catch_all_needs_a_config(log):
    catch_all = flat_policy(40, market="*")
    with pytest.raises(InputError, match="Give --config"):
        evaluate([catch_all], log)
    assert "Give --config" in evaluate([POLICY, catch_all], log, market="bos").markets[0].reason
    [bos] = evaluate([POLICY, catch_all], log, make_config(), market="bos").markets
    assert (bos.status, bos.quoted.reasons) == ("skipped", {"default_market": 20})
    assert bos.reason.startswith("Only 20 offers")


@pytest.mark.parametrize(
    ("changes", "reason"), [({"features": {}}, 'The rules test "cabin"'), ({"currency": "EUR"}, "policy is in USD")]
)
def test_a_config_that_does_not_fit_the_policy_fails_its_market(log, changes, reason):
    [jfk] = evaluate([POLICY], log, make_config(**changes), market="JFK").markets
    assert jfk.status == "failed"
    assert reason in jfk.reason


def test_a_policy_without_offers_is_named(log):
    evaluation = evaluate([POLICY.model_copy(update={"market": "LAX"})], log, workers=1)
    assert evaluation.warnings == ("LAX has no offers in the log.",)


def test_two_policies_for_one_market_are_refused(log):
    with pytest.raises(InputError, match="JFK has several policies"):
        evaluate([POLICY, POLICY.model_copy(update={"product": "bag"})], log)


def test_each_market_is_read_and_reported_in_its_own_currency(log):
    rows = simulated_log(JFK=20, HND=20)
    rows.with_columns(currency=pl.col("market").replace({"JFK": "USD", "HND": "JPY"})).write_csv(log)
    assert [each.currency for each in evaluate([POLICY], log, workers=1).markets] == ["JPY", "USD"]
    rows.with_columns(currency=pl.lit("JPY")).write_csv(log)
    with pytest.raises(InputError, match=r"Market JFK .*JPY.*USD"):
        evaluate([POLICY], log, workers=1)
