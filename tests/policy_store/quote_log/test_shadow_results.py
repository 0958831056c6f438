from decimal import Decimal

from coat_store.versions.records import MarketChange, MarketChoice, Promotion, ShadowStart
from tests.policies import flat_policy, make_policy
from tests.quotes import log_quotes, make_entry


def test_the_last_shadow_is_compared_with_what_was_quoted(store, admin):
    admin.publish(make_policy())
    assert admin.shadow_results(MarketChoice(market="JFK-LAX")).mean_live_markup is None
    pairs = [("90.00", "100.00"), ("90.00", "100.00"), ("140.00", "95.00"), ("60.00", "60.00")]
    log_quotes(store, [make_entry(markup=live, shadow_version=3, shadow_markup=shadow) for live, shadow in pairs])
    others = [{"days_old": 1, "shadow_version": 2}, {"market": "SFO-SEA"}, {"product": "bags"}]
    log_quotes(store, [make_entry(**{"shadow_version": 3, "shadow_markup": "1.00"} | other) for other in others])
    log_quotes(store, [make_entry()])
    results = admin.shadow_results(MarketChoice(product="Upgrade", market="jfk-lax"))
    assert (results.shadow_version, results.quotes, results.dearer, results.cheaper, results.same) == (3, 4, 2, 1, 1)
    assert (results.mean_live_markup, results.mean_shadow_markup) == (95, Decimal("88.75"))
    assert results.pairs[0].model_dump() == {"live": 90, "shadow": 100, "quotes": 2}


def test_the_catch_all_owns_the_quotes_that_it_answered(store, admin):
    admin.publish(make_policy())
    admin.publish(flat_policy(50, market="*"))
    log_quotes(store, [make_entry(reason="default_market", shadow_version=2, shadow_markup="55.00")])
    assert admin.shadow_results(MarketChoice(market="*")).quotes == 1
    assert admin.shadow_results(MarketChoice(market="JFK-LAX")).quotes == 0


def test_quotes_shadowed_beside_an_earlier_live_version_are_left_out(store, admin):
    for markup in (10, 30, 20):
        admin.publish(flat_policy(markup))
    shadow = {"shadow_version": 3, "shadow_markup": "20.00"}
    log_quotes(store, [make_entry(days_old=1, version=1, markup="10.00", **shadow)])
    admin.promote(Promotion(market="JFK-LAX", version=2))
    admin.start_shadow(ShadowStart(market="JFK-LAX", version=3))
    assert admin.shadow_results(MarketChoice(market="JFK-LAX")).quotes == 0
    log_quotes(store, [make_entry(version=2, markup="30.00", **shadow)])
    running = admin.shadow_results(MarketChoice(market="JFK-LAX"))
    assert (running.dearer, running.cheaper) == (0, 1)
    admin.stop_shadow(MarketChange(market="JFK-LAX"))
    assert admin.shadow_results(MarketChoice(market="JFK-LAX")) == running
