"""After a restore, workers and spills still hold quotes of periods and versions that the database has never had."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.quote_log.batches import pack
from coat_store.quote_log.staging import write_batch
from coat_store.workflows.rollup.backlog import roll_up
from tests.experiments import current_period, sell, start_trial
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import find_program


@pytest.fixture
def back_up(backend, tmp_path):
    """Backs the database up, and returns the function that restores it."""
    url, file = backend["COAT_DATABASE_URL"], tmp_path / "backup"

    def copy(source, target):
        with closing(sqlite3.connect(source)) as one, closing(sqlite3.connect(target)) as other:
            one.backup(other)

    def run():
        if url.startswith("sqlite"):
            copy(live := url.removeprefix("sqlite:///"), file)
            return lambda: copy(file, live)
        subprocess.run([find_program("pg_dump"), "--format", "custom", "--file", file, url], check=True)
        restore = [find_program("pg_restore"), "--clean", "--single-transaction", "--dbname", url, file]
        return lambda: subprocess.run(restore, check=True)

    return run


@pytest.mark.parametrize("running", [False, True], ids=["a new experiment", "a later period"])
def test_the_quotes_and_sales_of_a_lost_period_count_in_no_other(admin, store, back_up, running):
    start_trial(admin)
    if not running:
        admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    restore, change = back_up(), ExperimentStart(market="JFK-LAX", version=2, share=0.3)
    admin.start_experiment(change)
    lost = [make_entry(period=current_period(store).id, arm="live", unit=-unit) for unit in range(1, 21)]
    restore()
    log_quotes(store, lost[:10])
    roll_up(store.database)
    admin.start_experiment(change)
    write_batch(store.database, pack(lost[10:], [(quote.quote_id, True) for quote in lost]))
    sell(store, "live", 1, units=3, offers=2)

    live = admin.experiment_results(ResultsQuery()).markets[0].arms[0]
    assert live.offers == 6
    assert live.sales == 3


@pytest.mark.parametrize("rolled_up", [False, True])
@pytest.mark.parametrize("quoted", [{"version": 2}, {"shadow_version": 2, "shadow_markup": "120.00"}], ids=str)
def test_a_new_version_does_not_take_the_number_of_a_lost_one_that_was_quoted(admin, store, quoted, rolled_up):
    admin.publish(flat_policy(100))
    log_quotes(store, [make_entry(**quoted)])
    if rolled_up:
        roll_up(store.database)
    assert admin.publish(flat_policy(90)).version == 3
    assert admin.publish(flat_policy(90, market="BOS-SFO")).version == 1
