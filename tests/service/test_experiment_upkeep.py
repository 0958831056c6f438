from concurrent.futures import ThreadPoolExecutor

import pytest

from coat_service.upkeep import close_losing_arms
from coat_store.experiments.requests import ExperimentScope
from coat_store.experiments.schema import PeriodRow
from coat_store.monitoring.records import MonitorQuery
from coat_store.monitoring.report import fleet_alerts
from coat_store.quote_log.batches import pack
from coat_store.quote_log.staging import write_batch
from coat_store.workflows import experiments
from tests.experiments import current_period, sell, start_trial


def closures(admin):
    return [entry.details for entry in admin.audit().entries if entry.action == "close_arm"]


def closure_alerts(admin):
    return [alert for alert in admin.monitor(MonitorQuery()).markets[0].alerts if alert.code == "arm_closed"]


@pytest.mark.parametrize(("sales", "refusals"), [(1, True), (0, True), (0, False)])
def test_a_losing_arm_is_closed_once_by_many_replicas_with_an_alert(admin, store, sales, refusals):
    start_trial(admin, max_loss=0.05)
    sell(store, "live", 5, refusals=refusals)
    sell(store, "version 2", sales, refusals=refusals)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: close_losing_arms(store.database, admin), range(6)))

    assert [(arm.share, arm.closed) for arm in current_period(store).arms] == [(1, False), (0, True)]
    [cited] = closures(admin)
    assert cited.startswith(f"version 2: uplift {sales / 5 - 1:+.1%} (")
    [alert] = closure_alerts(admin)
    assert cited in alert.detail
    assert alert in fleet_alerts(store.database, 24)[0]["upgrade", "JFK-LAX"]
    admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    assert not closure_alerts(admin)


@pytest.mark.parametrize(
    ("max_loss", "tried"),
    [
        pytest.param("off", {"sales": 0}, id="the guard is off"),
        pytest.param(0.7, {"sales": 2}, id="within the limit"),
        pytest.param(0.05, {"sales": 9}, id="a winner"),
        pytest.param(0.05, {"sales": 0, "refusals": False}, id="only the live arm has outcomes"),
        pytest.param(0.05, {"sales": 0, "units": 200, "offers": 2}, id="a mismatch"),
    ],
)
def test_nothing_else_changes_anything(admin, store, max_loss, tried):
    start_trial(admin, max_loss=max_loss)
    sell(store, "live", 5)
    sell(store, "version 2", **tried)
    audit = admin.audit()
    close_losing_arms(store.database, admin)
    assert admin.audit() == audit


@pytest.mark.parametrize("catches_up", [True, False])
def test_an_arm_whose_sales_are_still_staged_stays_open(admin, store, monkeypatch, catches_up):
    start_trial(admin, max_loss=0.05)
    sell(store, "live", 5, refusals=False, days_old=1)
    quotes = sell(store, "version 2", 0, refusals=False, days_old=1)
    assert experiments.find_losses(store.database)
    write_batch(store.database, pack([], [(quote.quote_id, True) for quote in quotes[::2]]))
    if not catches_up:
        monkeypatch.setattr(experiments, "roll_up", lambda *_, **__: False)
        monkeypatch.setattr("coat_store.quote_log.staging.REFRESH_ROWS", 100)
    close_losing_arms(store.database, admin)
    assert not closures(admin)


@pytest.mark.parametrize("stored_by", ["this release", "0.2.0"])
def test_with_no_limit_given_an_arm_that_loses_half_is_closed(admin, store, stored_by):
    start_trial(admin)
    if stored_by == "0.2.0":
        period = current_period(store)
        with store.database.transaction(writing=True) as session:
            row = session.get_one(PeriodRow, period.id)
            row.document = row.document.replace('"max_loss":0.1', '"max_loss":null')
            assert '"max_loss":null' in row.document
    sell(store, "live", 6, units=100)
    sell(store, "version 2", 3, units=100)
    close_losing_arms(store.database, admin)
    [cited] = closures(admin)
    assert cited.endswith("the loss allowed is 10%")
