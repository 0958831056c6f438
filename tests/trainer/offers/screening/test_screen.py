"""Reading whole logs, with rows planted that are no offers."""

import numpy as np
import polars as pl
import pytest

from benchmarks.screening import CONFIG, HONEST, PLANTED, PRICES, Airline, lumpy_log, screened, shuffled
from coat.cli.offer_file import write_offers
from coat_trainer.config.config import Config
from coat_trainer.offers.partitions.market_split import split_log

ROBOTS = [name for name in PLANTED if "robot" in name]
MARKETS = list("ABCDEFGHIJKLMNOPQRST")


def with_columns(**columns):
    return CONFIG | {"columns": {role: name for role, name in (CONFIG["columns"] | columns).items() if name}}


def offers(rows):
    return rows.select("markup", "accepted").rows()


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_log_loses_nothing(name):
    log = shuffled(HONEST[name], Airline(4000))
    result = screened(log)
    assert result.notes == ()
    assert offers(result.rows) == offers(log)


@pytest.mark.parametrize("seed", range(1, 5))
def test_segments_of_very_uneven_popularity_are_no_bursts(seed):
    assert screened(*lumpy_log(seed)).notes == ()


@pytest.mark.parametrize("name", [name for name in PLANTED if name not in ROBOTS and "credits" not in name])
@pytest.mark.parametrize("listen", [0.6, 0.15])
def test_placeholders_and_gifts_go_and_are_counted_and_nothing_else_goes(name, listen):
    log = shuffled(PLANTED[name], Airline(4000, listen))
    result = screened(log)
    (note,) = result.notes
    assert note.startswith(f"Left out {log['planted'].sum():,} rows as ")
    assert offers(result.rows) == offers(log.filter(~pl.col("planted")))


@pytest.mark.parametrize("name", ROBOTS)
def test_a_robot_goes_with_few_real_offers(name):
    log = shuffled(PLANTED[name], Airline(4000))
    honest, result = log.filter(~pl.col("planted")), screened(log)
    assert "a robot's burst" in result.notes[0]
    assert 0.9 * len(honest) < len(result.rows) <= len(honest)
    assert result.rows["accepted"].mean() == pytest.approx(honest["accepted"].mean(), abs=0.02)


def test_a_robot_that_sometimes_buys_may_be_a_segment_and_is_in_doubt():
    airline = Airline(4000)
    assert screened(pl.concat([airline.offers(), airline.robot(0.3, 0.04)])).in_doubt
    assert not screened(pl.concat([airline.offers(), airline.robot()])).in_doubt


def test_real_shoppers_who_look_like_a_robot_stay_once_a_column_marks_them():
    airline = Airline(4000)
    log = pl.concat([airline.offers(), airline.robot(0.3, 0.04)])
    assert screened(log, CONFIG | {"demand": {"context": ["planted"]}}).notes == ()


def test_a_robot_is_found_in_one_market_of_many_whatever_its_dates_and_ids():
    airline = Airline(4000)
    log = pl.concat([airline.offers(3, market=MARKETS), airline.robot(0.1, market=["C"])]).with_row_index("id")
    log = log.with_columns(date=(20_000 + pl.col("id") % 90).cast(pl.Date))
    result = screened(log, with_columns(date="date", group="id"))
    assert "rows as a robot's burst, in C:" in result.notes[0]
    assert 11_990 < len(result.rows) <= 12_000


def test_a_robot_that_varies_every_request_is_known_by_its_id():
    airline = Airline(4000)
    log = pl.concat([airline.offers(), airline.planted(0.3)]).with_row_index()
    log = log.with_columns(id=pl.when("planted").then(-1).otherwise("index"))
    assert len(screened(log, with_columns(group="id")).rows) == 4000


@pytest.mark.parametrize("other", [None, 0])
def test_refusals_that_have_no_id_are_not_one_robots(other):
    log = Airline(4000).offers().with_row_index(offset=1)
    log = log.with_columns(id=pl.when("accepted").then("index").otherwise(other))
    assert screened(log, with_columns(group="id")).notes == ()


def test_each_kind_is_found_beside_the_others():
    airline = Airline(4000)
    parts = [airline.robot(), airline.planted(0.1, markup=[-1, 999, -999]), airline.planted(0.05, 1, markup=[1])]
    result = screened(pl.concat([*PLANTED["credits"](airline), *parts]))
    assert len(result.notes) == 4
    assert set(result.rows["markup"]) == set(PRICES)
    assert 3990 < len(result.rows) <= 4000


def test_markets_too_thin_to_tell_alone_are_judged_together():
    airline = Airline(6000, listen=0.08)
    planted = pl.concat([airline.offers(market=MARKETS), airline.planted(0.1, markup=[0], market=MARKETS)])
    assert len(screened(planted).rows) == 6000
    assert screened(airline.offers(market=MARKETS, markup=[0, *PRICES])).notes == ()


def test_an_amount_is_a_placeholder_in_one_market_and_a_price_in_another():
    airline = Airline(4000)
    rupees = airline.offers(market=["B"], markup=range(599, 1600, 100), scale=20)
    result = screened(pl.concat([airline.offers(), airline.planted(0.1, markup=[999]), rupees]))
    assert result.notes[0].startswith('Left out 400 rows as placeholders for "not offered", in A:')
    assert len(result.rows) == 8000


@pytest.mark.parametrize(("price", "accepted"), [(999, 0), (9999.99, 0), (0, 0), (0, 1)])
def test_a_placeholder_or_a_gift_is_found_in_a_price_that_includes_the_fare(price, accepted):
    airline = Airline(4000)
    log = pl.concat([airline.offers(), airline.planted(0.15, accepted)])
    log = log.with_columns(fare=airline.random.uniform(100, 950, len(log)).round(2))
    log = log.with_columns(price=pl.when("planted").then(price).otherwise(pl.col("fare") + pl.col("markup")))
    rows = screened(log, with_columns(markup=None, price="price", fare="fare")).rows
    assert np.allclose(rows["markup"], log["markup"][:4000])


@pytest.fixture
def odd_prices():
    airline = Airline(4000)
    return pl.concat([airline.offers(), airline.planted(0.2, markup=[999]), airline.planted(0.2, 1, markup=[0])])


def test_a_markup_in_the_grid_is_a_real_price(odd_prices):
    assert screened(odd_prices, CONFIG | {"prices": {"grid": [0, 50, 999]}}).notes == ()


def test_a_markup_that_coat_quoted_is_a_real_price(odd_prices, tmp_path):
    log = odd_prices.with_columns(
        quote_id=pl.Series(f"{number:032x}" for number in range(len(odd_prices))),
        quoted_at=pl.lit("2026-03-01T10:00:00.000+00:00"),
        policy_version=1,
    )
    write_offers(log.columns, map(list, log.cast(pl.String).rows()), tmp_path / "log.csv")
    with split_log(tmp_path / "log.csv", Config.model_validate(CONFIG)) as split:
        assert split.notes == ()
        assert split.partitions[0].rows == len(log)
