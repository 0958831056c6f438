from functools import partial

import pytest

from coat_store.errors import InputError
from coat_store.policy.policy import MAX_MARKETS
from coat_trainer.files.reader import read_batches
from coat_trainer.offers.partitions.market_split import split_log
from tests.trainer.offers.logs import make_config, make_log, offers_of, read_log, read_offers


@pytest.mark.parametrize("batch_rows", [1, 4, 100])
def test_markets_merge_their_spellings_and_keep_the_order_of_the_log(tmp_path, batch_rows):
    log = make_log(market=["jfk", "NA", " JFK", "JFK"] * 4, markup=list(range(16)))
    markets = offers_of(log, tmp_path, batch_rows=batch_rows)
    assert {name: offers.markup.tolist() for name, offers in markets.items()} == {
        "JFK": [0, 2, 3, 4, 6, 7, 8, 10, 11, 12, 14, 15],
        "NA": [1, 5, 9, 13],
    }


def test_empty_rows_are_not_offers(tmp_path):
    (tmp_path / "log.csv").write_text(make_log().write_csv() + "\n,,,,,\n\n")
    assert len(read_offers(tmp_path / "log.csv", make_config(), batch_rows=1)["A"]) == 3


def test_a_market_with_overrides_reads_its_cells_its_own_way(tmp_path):
    config = make_config('[markets.b.features]\ndays = { type = "category" }')
    markets = offers_of(make_log(market=["A", "B"], days=["9", "soon"]), tmp_path, config)
    assert [offers.features[1].labels for offers in markets.values()] == [("[-inf, 7)", "[7, inf)"), ("soon",)]


def test_an_identifier_mistaken_for_the_market_is_refused(tmp_path):
    with pytest.raises(InputError, match="more than 10,000 markets"):
        offers_of(make_log(market=list(range(MAX_MARKETS + 1))), tmp_path, batch_rows=2 * MAX_MARKETS)


def test_skipping_leaves_out_each_bad_row_once_and_says_why(tmp_path):
    log = make_log(market=["A", "", "A", "A"], markup=["1", "2", "x", "4"], accepted=["no", "no", "?", "yes"])
    log.write_csv(tmp_path / "log.csv")
    markets, notes = read_log(tmp_path / "log.csv", make_config(), batch_rows=1, skip_bad_rows=True)
    assert {name: offers.markup.tolist() for name, offers in markets.items()} == {"A": [1, 4]}
    assert notes[0] == "Left out 2 bad rows."
    assert len(notes[1:]) == 3


def test_skipping_every_row_is_an_error(tmp_path):
    make_log(accepted=["?"]).write_csv(tmp_path / "log.csv")
    with pytest.raises(InputError, match=r"(?s)is not yes or no.*No row is sound"):
        read_log(tmp_path / "log.csv", make_config(), skip_bad_rows=True)


def test_interleaved_markets_get_few_files(tmp_path, monkeypatch):
    monkeypatch.setattr("coat_trainer.offers.partitions.market_split._BUFFER_ROWS", 10)
    make_log(market=["A", "B"] * 12, markup=list(range(24))).write_parquet(tmp_path / "log")
    monkeypatch.setattr("coat_trainer.offers.partitions.market_split.read_batches", partial(read_batches, batch_rows=2))
    with split_log(tmp_path / "log", make_config()) as log:
        first, _ = log.partitions
        assert (len(first.files), first.read()["markup"].to_list()) == (3, list(range(0, 24, 2)))
