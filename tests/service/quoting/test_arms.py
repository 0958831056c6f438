"""Quotes in an experiment: their prices, and what they leave in the log."""

from collections import Counter
from decimal import Decimal

import orjson
import pytest
from sqlalchemy import update

from coat_service.quoting.messages import QuoteRequest
from coat_service.settings import ServiceSettings
from coat_service.sync.disk_copy import DiskCopy
from coat_service.sync.snapshot import load_snapshot
from coat_service.worker import Worker
from coat_store.errors import InputError
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.experiments.schema import PeriodRow
from coat_store.policy.evidence import Provenance
from coat_store.versions.records import Promotion
from coat_store.versions.schema import MarketRow, VersionRow
from tests.policies import DEPART_DAY, make_policy, make_rule
from tests.quotes import stored_quotes

SHARES = {"live": 0.4, "version 2": 0.2, "-20%": 0.1, "-10%": 0.1, "+10%": 0.1, "+20%": 0.1}
BOOKING = {"days_to_departure": 5, "fare_class": "Y", "depart_day": "Mon"}


def start(admin, market="JFK-LAX"):
    """Version 2 tests another feature. On Mondays it asks what the first live rule does."""
    rules = make_rule(140, depart_day=("Mon",)), make_rule(99, depart_day=DEPART_DAY.values[1:])
    admin.publish(make_policy(market=market))
    admin.promote(Promotion(market=market))
    admin.publish(make_policy(market=market, features=(DEPART_DAY,), rules=rules, default_markup=70))
    admin.start_experiment(ExperimentStart(market=market, version=2, share=0.2, vary=0.2, vary_share=0.4, seed=0))


@pytest.fixture
def worker(admin):
    start(admin)
    worker = Worker(ServiceSettings())
    worker.sync.refresh()
    yield worker
    worker.store.close()


def quote(worker, unit, context=BOOKING, market="JFK-LAX", **fields):
    return worker.quoter.quote(QuoteRequest(market=market, context=context, unit=unit, **fields))


def unit_of_each_arm(worker):
    units = {quote(worker, unit)["arm"]: unit for unit in range(300)}
    assert units.keys() == SHARES.keys()
    return units


def logged(worker, quotes):
    with worker.log_writer.running():
        pass
    rows = stored_quotes(worker.store)
    return [rows[each["quote_id"]] for each in quotes]


def test_the_propensity_is_the_share_of_the_arms_that_ask_the_same(worker):
    units, quotes, expected = unit_of_each_arm(worker), [], []
    for fare_class in ("Y", "M", "unknown"):
        for day in ("Mon", "Tue", None):
            context = BOOKING | {"fare_class": fare_class, "depart_day": day, "Days To Departure": 5}
            by_arm = {arm: quote(worker, unit, context) for arm, unit in units.items()}
            for each in by_arm.values():
                quotes.append(each)
                expected.append(sum(SHARES[arm] for arm in units if by_arm[arm]["markup"] == each["markup"]))
    rows = logged(worker, quotes)
    assert [row.propensity for row in rows] == pytest.approx(expected)
    assert {round(each, 9) for each in expected} == {0.1, 0.2, 0.3, 0.4, 0.6}
    assert [(row.arm, row.version, row.markup) for row in rows] == [
        (each["arm"], each["version"], each["markup"]) for each in quotes
    ]


def test_each_arm_prices_by_its_table_and_says_so(worker):
    context = BOOKING | {"depart_day": "Tue"}
    quotes = {
        arm: quote(worker, unit, context, fare=100, explain=True) for arm, unit in unit_of_each_arm(worker).items()
    }
    (running,) = worker.admin("ana").start_experiment(ExperimentStart(market="JFK-LAX", share=0.2)).markets
    markups = {arm: table[1] for arm, table in running.markups.items()} | {"live": 140, "version 2": 99}
    assert {arm: Decimal(each["price"]) - 100 for arm, each in quotes.items()} == markups
    assert {arm for arm, each in quotes.items() if each["version"] == 2} == {"version 2"}
    assert quotes["+10%"]["explanation"].endswith('Y or B: $140. The unit is in the arm "+10%", which asks $154.')
    assert quotes["version 2"]["explanation"].startswith("Rule 2, depart day")


def test_the_flights_that_one_shopper_compares_are_an_offer_each_whatever_their_arms(worker):
    flights = [None, *range(40)]
    quotes = [quote(worker, unit, booking="cart") for unit in flights * 2]
    assert len({row.shopper for row in logged(worker, quotes) if row.arm} - {None}) == 1
    admin = worker.admin("ana")
    (results,) = admin.experiment_results(ResultsQuery(market="JFK-LAX")).markets
    assert {arm.arm: arm.offers for arm in results.arms} == Counter(each["arm"] for each in quotes[1 : len(flights)])

    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    worker.sync.refresh()
    assert len({row.booking for row in logged(worker, [quote(worker, unit, booking="cart") for unit in flights])}) == 1


def test_a_quote_with_no_unit_gets_the_live_table_and_no_arm(worker):
    for row in logged(worker, [quote(worker, blank) for blank in (None, "", "N/A")]):
        assert (row.markup, row.arm, row.unit, row.propensity) == ("140.00", None, None, None)
        assert row.period is not None


def test_every_arm_logs_the_columns_of_both_versions(worker):
    context = {"days_to_departure": 5, "Fare Class": "Y" * 2000, "departDay": "Mon", "name": "private"}
    rows = logged(worker, [quote(worker, unit, context) for unit in unit_of_each_arm(worker).values()])
    assert all(orjson.loads(row.context).keys() == BOOKING.keys() and row.propensity for row in rows)
    faults = {row.arm: row.key_faults for row in rows}
    assert faults == dict.fromkeys(SHARES, '{"unknown":["fare_class"]}') | {"version 2": None}


def test_only_the_live_table_refuses_a_booking_and_it_does_in_every_arm(worker):
    for arm, unit in unit_of_each_arm(worker).items():
        with pytest.raises(InputError, match="fare_class"):
            quote(worker, unit, BOOKING | {"fare_class": ["Y"]})
        answer = quote(worker, unit, BOOKING | {"depart_day": ["Mon"]})
        assert (answer["arm"], answer["reason"]) == (arm, "default_action" if arm == "version 2" else "matched")


def test_a_shadow_is_compared_with_the_live_arm_alone(worker):
    with worker.store.database.transaction(writing=True) as session:
        session.execute(update(MarketRow).values(shadow_version=2))
    worker.admin("ana").start_experiment(ExperimentStart(market="JFK-LAX", max_loss=0.5))
    rows = logged(worker, [quote(worker, unit) for unit in unit_of_each_arm(worker).values()])
    assert [row.arm for row in rows if row.shadow_markup] == ["live"]


def test_each_market_and_each_experiment_assigns_afresh(worker):
    admin, units = worker.admin("ana"), range(1000)
    start(admin, "BOS-SFO")
    first = [quote(worker, unit)["arm"] for unit in units]
    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    assert quote(worker, 1)["arm"] is None
    admin.start_experiment(ExperimentStart(market="JFK-LAX", version=2, share=0.2, vary=0.2, vary_share=0.4))
    for market in ("BOS-SFO", "JFK-LAX"):
        same = Counter(quote(worker, unit, market=market)["arm"] == first[unit] for unit in units)[True]
        assert same / len(units) == pytest.approx(sum(share**2 for share in SHARES.values()), abs=0.08)


def test_a_change_compiles_nothing_else_again(admin, store):
    start(admin, "A")
    start(admin, "B")
    old = load_snapshot(store.live, store.live.state(), None)
    admin.start_experiment(ExperimentStart(market="B", share=0.3))
    new = load_snapshot(store.live, store.live.state(), old)
    assert new.find(None, "A")[0] is old.find(None, "A")[0]
    before, after = (snapshot.find(None, "B")[0] for snapshot in (old, new))
    assert after.experiment.assignment.shares["version 2"] == 0.3
    assert (after.matcher, after.experiment.version.matcher) == (before.matcher, before.experiment.version.matcher)


@pytest.mark.parametrize(
    ("damage", "corrupt"),
    [
        (update(PeriodRow).values(document="{"), 1),
        (update(VersionRow).filter_by(version=2).values(document="{"), 1),
        (update(MarketRow).values(live_version=2), 1),
    ],
)
def test_an_experiment_that_cannot_be_served_whole_is_not_served(admin, store, damage, corrupt):
    start(admin)
    with store.database.transaction(writing=True) as session:
        session.execute(damage)
    snapshot = load_snapshot(store.live, store.live.state(), None)
    assert (snapshot.find(None, "JFK-LAX")[0].experiment, len(snapshot.corrupt)) == (None, corrupt)


def test_a_changed_digit_in_a_copy_of_a_period_is_noticed(admin, store, tmp_path):
    start(admin)
    disk = DiskCopy(tmp_path)
    disk.save(store.live)
    assert load_snapshot(disk, disk.state(), None).find(None, "JFK-LAX")[0].experiment
    (path,) = tmp_path.glob(f"*/{disk.state().periods[0].content_hash}.*")
    path.write_text(path.read_text().replace('"154', '"954'))
    assert load_snapshot(disk, disk.state(), None).corrupt == disk.state().periods


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
def test_every_arm_is_charged_the_cost_of_a_version_that_alone_has_one(admin, worker):
    admin.publish(make_policy(provenance=Provenance(software="tests", config={"columns": {"cost": "bid_price"}})))
    admin.start_experiment(ExperimentStart(market="JFK-LAX", version=3, share=0.2))
    worker.sync.refresh()
    rows = logged(worker, [quote(worker, unit, BOOKING | {"Bid Price": 41.5}) for unit in range(60)])
    assert {"live", "version 3", "+10%"} <= {row.arm for row in rows}
    assert {(row.cost, row.cost_assumed) for row in rows} == {(Decimal("41.5"), 0)}
