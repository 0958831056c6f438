from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from sqlalchemy import update

from coat_store.admin import Admin
from coat_store.errors import CannotExperimentError, CorruptVersionError, InputError, NotFoundError, NotRecommendedError
from coat_store.experiments.design import ScaledTable
from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.policy.evidence import Evidence
from coat_store.versions.records import MarketChange, Moment, Promotion, Rollback
from coat_store.versions.schema import VersionRow
from coat_store.workflows.rollup.backlog import roll_up
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry

MARKET = {"market": "JFK-LAX"}
CEILING = 200


def scale_in_tens(policy, scale, bounds):
    """Moves by whole tens, up to a ceiling. A table at 666 stands for a fault in the scaler."""
    if policy.default_markup == 666:
        raise ZeroDivisionError
    markup = min(CEILING, policy.default_markup + int(policy.default_markup * scale / 10) * 10)
    return ScaledTable(markups=(markup, markup), unchecked=(), obstacles=("prices go in tens",))


@pytest.fixture
def admin(store):
    """Version 1, at 100, is live. Version 2 is at 150."""
    admin = Admin(store, "ana", scale_in_tens)
    make_live(admin, 100)
    admin.publish(flat_policy(150))
    return admin


@pytest.fixture
def period(store):
    def read():
        with store.database.transaction() as session:
            return next(iter(open_periods(session).values()), None)

    return read


def make_live(admin, markup, **changes):
    published = admin.publish(flat_policy(markup, **changes))
    admin.promote(Promotion(market=published.market, product=published.product, version=published.version))


def start(admin, **settings):
    return admin.start_experiment(ExperimentStart(**MARKET, **settings)).markets[0]


def shares(experiment):
    return {arm.name: arm.share for arm in experiment.arms}


def scaled_markups(period):
    return {arm.name: arm.markups[1] for arm in period.arms if arm.markups}


def last_entry(admin):
    entry = admin.audit().entries[0]
    return entry.action, entry.details


def test_a_second_start_changes_only_what_it_names(admin, period):
    assert shares(start(admin, version=2, max_loss=0.05)) == {"live": 0.8, "version 2": 0.2}
    assert last_entry(admin) == ("start_experiment", "live on 80%, version 2 on 20%; max loss 5%")
    first = period()
    scaled = {"-20%": 0.1, "-10%": 0.1, "+10%": 0.1, "+20%": 0.1}
    assert shares(start(admin, vary=0.2)) == {"live": 0.4, "version 2": 0.2, **scaled}
    assert shares(start(admin, share=0.5)) == {"live": 0.1, "version 2": 0.5, **scaled}
    assert shares(start(admin, share=0)) == {"live": 0.6, **scaled}
    assert scaled_markups(period()) == {"-20%": 80, "-10%": 90, "+10%": 110, "+20%": 120}
    assert (period().experiment, period().salt, period().settings.max_loss) == (first.experiment, first.salt, 0.05)


def test_a_seed_splits_each_experiment_afresh_and_never_moves_a_running_one(admin, period):
    start(admin, vary=0.2, seed=7)
    first = period().salt
    start(admin, vary=0.1, seed=8)
    assert period().salt == first
    admin.stop_experiment(ExperimentScope(**MARKET))
    start(admin, vary=0.2, seed=7)
    assert period().salt != first


def test_repeating_a_start_or_a_dry_run_changes_nothing(admin, period):
    start(admin, vary=0.2)
    before = period(), admin.audit()
    assert start(admin, vary=0.2).outcome == "unchanged"
    assert shares(start(admin, version=2, dry_run=True))["version 2"] == 0.2
    assert (period(), admin.audit()) == before


@pytest.mark.parametrize(
    ("markup", "slots"),
    [(50, ("-20%", "-20%", "+20%", "+20%")), (190, ("-20%", "-10%", "+10%", "+10%")), (200, ("-20%", *["-10%"] * 3))],
)
def test_steps_that_cannot_move_or_that_give_one_table_share_an_arm(admin, period, markup, slots):
    make_live(admin, markup)
    started = start(admin, vary=0.2, vary_share=0.4)
    assert period().slots == slots
    assert shares(started) == pytest.approx({"live": 0.6} | {name: slots.count(name) / 10 for name in slots})


def test_each_refusal_gives_its_reason_and_changes_nothing(admin, store, period):
    admin.publish(flat_policy(90, currency="EUR"))
    admin.publish(flat_policy(95))
    with store.database.transaction(writing=True) as session:
        session.execute(update(VersionRow).where(VersionRow.version == 4).values(document="{}"))
    for settings, error, reason in [
        ({}, InputError, "nothing to compare"),
        ({"vary_share": 0.3}, InputError, "Add --vary"),
        ({"version": 2, "share": 0.7, "vary": 0.2, "vary_share": 0.3}, InputError, "leave none for the live table"),
        ({"version": 1}, CannotExperimentError, "is the live one"),
        ({"version": 3}, CannotExperimentError, "in EUR and the live one in USD"),
        ({"version": 4}, CorruptVersionError, "damaged"),
        ({"version": 5}, NotFoundError, "no version 5"),
        ({"vary": 0.05}, CannotExperimentError, "can move by up to 5%: prices go in tens"),
    ]:
        with pytest.raises(error, match=reason):
            start(admin, **settings)
    assert period() is None


def test_all_markets_start_together_but_for_those_that_cannot(admin):
    for market, markup in {"*": 100, "BOS-SFO": 20, "ORD-SEA": 100}.items():
        make_live(admin, markup, market=market)
    make_live(admin, 100, product="bag")
    started = admin.start_experiment(ExperimentStart(all_markets=True, product="Upgrade", vary=0.2))
    assert [each.market for each in started.markets] == ["*", "JFK-LAX", "ORD-SEA"]
    [skipped] = started.skipped
    assert skipped.market == "BOS-SFO"
    assert "tens" in skipped.reason
    stopped = admin.stop_experiment(ExperimentScope(all_markets=True))
    assert [each.market for each in stopped.markets] == ["*", "JFK-LAX", "ORD-SEA"]
    assert admin.stop_experiment(ExperimentScope(all_markets=True)).markets == ()


def test_arms_follow_a_promotion_and_a_rollback_and_end_at_retirement(admin, period):
    start(admin, version=2, vary=0.2)
    first = period()
    admin.promote(Promotion(**MARKET, version=2))
    assert scaled_markups(period()) == {"-20%": 120, "-10%": 140, "+10%": 160, "+20%": 180}
    assert {arm.version for arm in period().arms} == {2}
    assert last_entry(admin)[1].endswith("version 2 became live")
    admin.rollback(Rollback(**MARKET))
    assert scaled_markups(period()) == scaled_markups(first)
    assert (period().experiment, period().settings.version) == (first.experiment, None)
    admin.retire(MarketChange(**MARKET))
    assert (period(), last_entry(admin)[0]) == (None, "stop_experiment")


@pytest.mark.parametrize(("markup", "why"), [(666, "ZeroDivisionError"), (20, "prices go in tens")])
def test_a_table_that_cannot_be_scaled_goes_live_unscaled(admin, period, markup, why):
    start(admin, version=2, vary=0.2)
    make_live(admin, markup)
    assert (shares(period()), period().slots) == ({"live": 0.8, "version 2": 0.2}, ("live",) * 4)
    assert why in last_entry(admin)[1]
    admin.rollback(Rollback(**MARKET))
    assert len(scaled_markups(period())) == 4


def test_a_new_currency_drops_the_version_arm_and_begins_the_results_again(admin, period):
    start(admin, version=2, vary=0.2)
    first = period()
    make_live(admin, 100, currency="EUR")
    assert period().experiment != first.experiment
    assert list(shares(period())) == ["live", "-20%", "-10%", "+10%", "+20%"]


def test_an_arm_is_closed_once_and_stays_closed_until_it_is_named_again(admin, period):
    start(admin, version=2, vary=0.2)
    first, evidence = period(), {"version 2": "lost 9%", "+20%": "lost 12%", "live": "is no arm to close"}
    with ThreadPoolExecutor(3) as pool:
        closed = list(pool.map(admin.close_arms, [first.id] * 3, [evidence] * 3))
    assert sorted(closed) == [[], [], ["version 2", "+20%"]]
    assert last_entry(admin) == ("close_arm", "+20%: lost 12%")
    make_live(admin, 120)
    start(admin, share=0.3, vary_share=0.2)
    assert shares(period()) == {"live": 0.85, "version 2": 0, "-20%": 0.05, "-10%": 0.05, "+10%": 0.05, "+20%": 0}
    assert period().slots == first.slots
    assert [arm.name for arm in start(admin, vary=0.2).arms if arm.closed] == ["version 2"]
    assert shares(start(admin, version=2))["version 2"] == 0.3


def test_only_a_win_over_the_current_live_version_stands_in_for_force(admin, store, period):
    admin.publish(
        flat_policy(180, evidence=Evidence(rows=100, objective=1, bound=1, uplift=None, recommendation="keep"))
    )
    promotion = Promotion(**MARKET, version=3)

    def sell_as_well_at_180_as_at(live_markup, units):
        for side, (arm, markup) in enumerate(zip(period().arms, (live_markup, 180), strict=True)):
            fields = {"period": period().id, "arm": arm.name, "version": arm.version, "markup": str(markup)}
            entries = [make_entry(unit=2 * unit + side, propensity=0.5, **fields) for unit in units]
            log_quotes(store, entries[::2], accepted=True)
            log_quotes(store, entries[1::2], accepted=False)
        roll_up(store.database)

    start(admin, version=3, share=0.5)
    sell_as_well_at_180_as_at(100, range(600))
    make_live(admin, 90)
    with pytest.raises(NotRecommendedError):
        admin.promote(promotion)
    sell_as_well_at_180_as_at(90, range(600, 1200))
    admin.promote(promotion)
    entry = admin.audit().entries[1]
    assert (entry.action, entry.forced) == ("promote", False)
    assert entry.details.startswith("uplift +100.0%")
    assert "over version 4" in entry.details

    admin.rollback(Rollback(**MARKET))
    admin.promote(promotion)
    again = admin.audit().entries[0]
    assert (again.action, again.forced, again.details) == ("promote", False, entry.details)

    for _ in range(2):
        admin.rollback(Rollback(**MARKET))
    with pytest.raises(NotRecommendedError):  # It was never promoted over version 1.
        admin.promote(promotion)
    admin.promote(Promotion(**MARKET, version=4))
    start(admin, version=3, share=0.5)
    admin.stop_experiment(ExperimentScope(**MARKET))
    with pytest.raises(NotRecommendedError):  # Its latest trial proved nothing.
        admin.promote(promotion)


def test_what_was_live_at_a_time_includes_its_experiment(admin):
    times = [datetime.now(UTC)]
    for share in 0.1, 0.5:
        start(admin, share=share)
        times.append(datetime.now(UTC))
    admin.stop_experiment(ExperimentScope(**MARKET))
    found = [admin.live_at(Moment(at=at)).markets[0].experiment for at in [*times, datetime.now(UTC)]]
    assert [each and shares(each)["version 2"] for each in found] == [None, 0.1, 0.5, None]
