"""Every change to what is live goes through `Entry.apply`, and every promotion through `promotion.promote`."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = {
    file.relative_to(ROOT).as_posix().removeprefix("policy_store/coat_store/"): file.read_text("utf-8")
    for folder in ("coat", "policy_store", "service", "trainer")
    for file in (ROOT / folder).rglob("*.py")
}


@pytest.mark.parametrize(
    ("pattern", "only_in"),
    [
        (r"\bEntry\(", "admin.py"),
        (r"\bChangeSet\(", "workflows/entry.py"),
        (r"\bPeriodWriter\(", "workflows/entry.py"),
        (r"\.(live|shadow)_version = |(update|insert|delete)\(MarketRow", "workflows/entry.py"),
        (r"(?<!class )\bAuditRow\(|(update|insert|delete)\(AuditRow", "workflows/entry.py"),
        (r"(update|insert|delete)\((PeriodRow|ExperimentRow|period_arms)", "experiments/period_writer.py"),
        (r'move_live\(\s*"promote"', "workflows/promotion.py"),
    ],
)
def test_each_kind_of_write_is_made_in_one_place(pattern, only_in):
    assert [name for name, text in SOURCES.items() if re.search(pattern, text)] == [only_in]
