import pytest

from coat_store.errors import InputError
from coat_trainer.rule_tables.importer import import_table
from tests.trainer.offers.logs import make_config, make_log


def test_a_table_is_checked_on_the_offers_that_rows_stand_for(tmp_path):
    table, log = tmp_path / "rules.csv", tmp_path / "log.csv"
    table.write_text("market,days,markup\nA,under 7,60\nA,7 and over,40\n")
    make_log(days=["3", "9"], n=[300, 100]).write_csv(log)
    columns = {"market": "market", "markup": "markup", "accepted": "accepted", "weight": "n"}

    def config(min_bookings):
        return make_config(columns=columns, rules={"min_bookings": min_bookings}, prices={"default": 50})

    assert import_table(table, config(100), log).summary.markets[0].rows == 400
    with pytest.raises(InputError, match="the rule fits 100 logged bookings"):
        import_table(table, config(101), log)
