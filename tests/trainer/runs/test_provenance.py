import polars as pl
import pytest

from coat_trainer.runs.provenance import data_hash
from tests.trainer.offers.logs import make_config, make_log, offers_of, read_offers

LOG = make_log(cabin=["yes", "no", "no"], days=["3", "", "0"])


def test_format_spelling_and_other_markets_do_not_change_the_hash(tmp_path):
    typed = {"market": "a", "fare": 100.0, "markup": 50, "accepted": True, "cabin": [True, False, False, True]}
    other = {"market": ["a", "a", "a", "b"], "days": [3.0, float("nan"), -0.0, 1.0]}
    pl.DataFrame(typed | other).write_parquet(tmp_path / "log.parquet")
    from_parquet = read_offers(tmp_path / "log.parquet", make_config())["a"]
    assert data_hash(from_parquet) == data_hash(offers_of(LOG, tmp_path)["A"])


@pytest.mark.parametrize("column", ["fare", "markup", "accepted", "cabin", "days"])
def test_one_changed_cell_changes_the_hash(tmp_path, column):
    changed = LOG.with_columns(LOG[column].clone().scatter(0, "0"))
    assert data_hash(offers_of(changed, tmp_path)["A"]) != data_hash(offers_of(LOG, tmp_path)["A"])
