"""One look a day at each arm's uplift, kept for the chart of uplift over time."""

from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime

from sqlalchemy import Connection, exists, insert, select

from coat_store.experiments.results.comparisons import evidence_for
from coat_store.experiments.results.records import DayUplift
from coat_store.experiments.results.totals import IS_RUNNING, read_experiments
from coat_store.experiments.schema import ExperimentRow, uplift_history
from coat_store.quote_log.ids import date_of, day_number
from coat_store.quote_log.log_lock import locked_log
from coat_store.quote_log.staging import has_backlog
from coat_store.sql.database import Database

_LOOK = uplift_history.c


def record_looks(database: Database) -> None:
    """Store the uplifts of the running experiments that have none for today. Any number of replicas may call it."""
    today = day_number(datetime.now(UTC).date())
    seen_today = exists().where(_LOOK.experiment == ExperimentRow.id, _LOOK.day == today)
    with database.transaction() as session:
        if has_backlog(session.connection()):
            return
        experiments = read_experiments(session.connection(), IS_RUNNING, ~seen_today)
    looks = [
        {"experiment": experiment.latest.experiment, "day": today, "arm": arm, **uplift._asdict()}
        for experiment in experiments
        for arm in experiment.arm_names[1:]
        if (uplift := evidence_for(experiment, arm).inference.uplift)
    ]
    if not looks:
        return
    with locked_log(database) as (connection, _):
        stored = set(connection.scalars(select(ExperimentRow.id).where(seen_today)))
        if new := [look for look in looks if look["experiment"] not in stored]:
            connection.execute(insert(uplift_history), new)


def read_looks(connection: Connection, experiments: Collection[int]) -> dict[tuple[int, str], list[DayUplift]]:
    """The stored looks, oldest first, by experiment and arm."""
    looks = defaultdict(list)
    for row in connection.execute(select(uplift_history).where(_LOOK.experiment.in_(experiments)).order_by(_LOOK.day)):
        look = DayUplift(day=date_of(row.day), estimate=row.estimate, low=row.low, high=row.high)
        looks[row.experiment, row.arm].append(look)
    return looks
