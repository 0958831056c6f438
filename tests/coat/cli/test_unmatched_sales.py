"""A sale that no total can hold is counted, and shown by the monitor and the export."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from coat_service.observability.metrics import AlertMetrics, MetricSample
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.staging import write_batch
from coat_store.workflows.rollup.backlog import roll_up
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.quotes import log_quotes, make_entry

on_sqlite = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def _published(admin):
    admin.publish(make_policy())


def report(store, quotes, **outcome):
    write_batch(store.database, pack([], [OutcomeEntry(quote.quote_id, **outcome) for quote in quotes]))
    roll_up(store.database)


def monitor(capsys, *options):
    return json.loads(run_coat(capsys, "monitor", "--json", *options).out)


def test_late_sales_and_refunds_of_pruned_quotes_count_once_by_either_route(store, capsys, tmp_path):
    quotes = [make_entry(days_old=20) for _ in range(5)]
    log_quotes(store, quotes)
    assert run_coat(capsys, "log", "prune", "--keep-days", 10).code == 0
    for _ in range(2):
        report(store, quotes[:2], accepted=True)
    (tmp_path / "sales.csv").write_text(f"quote_id,accepted\n{quotes[1].quote_id},1\n{quotes[2].quote_id},1\n")
    assert run_coat(capsys, "log", "outcomes", tmp_path / "sales.csv").code == 0
    report(store, quotes[3:4], refunded=True)
    report(store, quotes[4:], accepted=False)

    found = monitor(capsys)
    assert found["unmatched"] == {"sales_without_quote": 0, "sales_after_pruning": 3, "refunds_after_pruning": 1}
    assert [alert["code"] for alert in found["alerts"]] == ["unmatched_sales"]
    assert "Sales reported after their quote was pruned: 3." in run_coat(capsys, "monitor").out
    assert "was pruned: 3." in run_coat(capsys, "log", "export", "--out", tmp_path / "offers.csv").out


def test_a_sale_is_unmatched_until_its_quote_comes(store, capsys, tmp_path):
    early, together, late, lost = (make_entry() for _ in range(4))
    log_quotes(store, [early])
    roll_up(store.database)
    log_quotes(store, [together])
    report(store, [early, together, late, lost], accepted=True)
    assert monitor(capsys)["unmatched"]["sales_without_quote"] == 2
    log_quotes(store, [late])
    found = monitor(capsys)
    assert found["unmatched"]["sales_without_quote"] == 1
    assert found["markets"][0]["sales"] == 3
    exported = run_coat(capsys, "log", "export", "--out", tmp_path / "offers.csv", "--json")
    assert json.loads(exported.out)["unmatched"]["sales_without_quote"] == 1


@on_sqlite
def test_the_count_is_of_the_period_and_outlives_pruning(store, capsys):
    report(store, [make_entry(days_old=age) for age in (9, 5, 5, 1)], accepted=True)
    assert run_coat(capsys, "log", "prune", "--keep-days", 0).code == 0
    since, until = ((datetime.now(UTC) - timedelta(days=age)).date() for age in (5, 4))
    assert monitor(capsys, "--since", since, "--until", until)["unmatched"]["sales_without_quote"] == 2


@on_sqlite
@pytest.mark.parametrize(("lost", "raised"), [(2, False), (3, True)])
def test_the_alert_needs_more_than_a_hundredth_of_the_sales(store, capsys, lost, raised):
    log_quotes(store, [make_entry() for _ in range(250)], accepted=True)
    report(store, [make_entry() for _ in range(lost)], accepted=True)
    metrics = AlertMetrics(store.database, 24)
    metrics.refresh()
    assert (MetricSample("alert", ("", "", "unmatched_sales"), 1) in metrics.samples) == raised
    assert run_coat(capsys, "monitor", "--check").code == raised
