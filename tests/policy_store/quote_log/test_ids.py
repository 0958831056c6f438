import re
from datetime import UTC, datetime, timedelta

from policy_store.quote_log.ids import QUOTE_ID_PATTERN, first_id_at, new_quote_id, quoted_at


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
