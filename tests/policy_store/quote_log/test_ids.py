import re
from datetime import UTC, datetime, timedelta

from sqlalchemy import Uuid, literal, select

from coat_store.quote_log.ids import QUOTE_ID_PATTERN, first_id_at, new_quote_id, quoted_at
from coat_store.quote_log.sql_ids import IdMilliseconds


def test_ids_are_well_formed_and_share_no_random_part():
    ids = [new_quote_id() for _ in range(2000)]
    assert all(re.fullmatch(QUOTE_ID_PATTERN, each) for each in ids)
    assert len({each[12:] for each in ids}) == 2000


def test_an_id_tells_its_time_and_sorts_by_it():
    before = datetime.now(UTC) - timedelta(milliseconds=1)
    quote_id = new_quote_id()
    after = datetime.now(UTC) + timedelta(milliseconds=1)
    assert before < quoted_at(quote_id) < after
    assert first_id_at(before) < quote_id < first_id_at(after)


def test_an_ids_hour_in_sql_is_right_at_each_edge(store):
    times = [edge * 3_600_000 + offset for edge in (500_000, 500_001) for offset in (-1, 0)] + [0, 2**48 - 1]
    ids = [literal(f"{time:012x}{digit * 20}", Uuid(as_uuid=False)) for time in times for digit in "0f"]
    with store.database.transaction() as session:
        hours = session.execute(select(*(IdMilliseconds(each).hour() for each in ids))).one()
    assert list(hours) == [time // 3_600_000 for time in times for _ in "0f"]
