"""Screening rows that stand for several offers each."""

import numpy as np
import polars as pl
import pytest

from benchmarks.screening import CONFIG, HONEST, PLANTED, Airline, shuffled
from coat_trainer.config.config import Config
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.reading.batch_parser import covariate_column
from coat_trainer.offers.screening.screen import screen

COLUMNS = ["market", "days", "channel", "markup", "accepted"]
KINDS = ["999 in 1%", "0 with no sale", "free upgrades", "credits", "a robot", "a robot on 14 days"]


def screened(log, folder):
    """The rows that stay, and the notes."""
    rows = log.select(*COLUMNS, pl.col("weight").cast(float), quantity=pl.col("accepted").cast(float))
    rows = rows.cast({"days": float}).rename({name: covariate_column(name) for name in CONFIG["features"]})
    partition = Partition()
    partition.add(rows, folder / f"{len(rows)}.parquet")
    notes = screen([partition], lambda market: Config.model_validate(CONFIG))
    return partition.read(), notes


def counted(log):
    return log.group_by(COLUMNS, maintain_order=True).len("weight")


def sampled(log, rate):
    kept = log.filter(pl.col("accepted") | (np.random.default_rng(1).random(len(log)) < 1 / rate))
    return kept.with_columns(weight=pl.when("accepted").then(1).otherwise(rate))


def totals(rows):
    return sorted(rows.group_by(pl.exclude("weight")).agg(pl.col("weight").sum()).rows())


@pytest.mark.parametrize("name", KINDS)
def test_counts_are_screened_as_the_rows_that_they_stand_for(name, tmp_path):
    log = shuffled(PLANTED[name], Airline(4000))
    rows, notes = screened(counted(log), tmp_path)
    assert totals(rows) == totals(screened(log.with_columns(weight=1), tmp_path)[0])
    assert "with a weight of" in notes[0]


def test_a_burst_that_is_one_row_among_many_is_found(tmp_path):
    airline = Airline(40_000)
    log = pl.concat([airline.offers(days=np.arange(0, 42, 0.01)), airline.robot(days=[7.0])])
    assert screened(counted(log), tmp_path)[0]["weight"].sum() == pytest.approx(40_000, abs=5)


@pytest.mark.parametrize("name", KINDS)
def test_what_is_planted_goes_from_a_log_of_sampled_refusals(name, tmp_path):
    log = sampled(shuffled(PLANTED[name], Airline(20_000, listen=0.15)), 10)
    rows, _ = screened(log, tmp_path)
    honest = log.filter(~pl.col("planted"))["weight"].sum()
    assert 0.95 * honest < rows["weight"].sum() <= honest


@pytest.mark.parametrize("name", HONEST)
def test_a_sampled_refusal_is_no_burst_of_refusals(name, tmp_path):
    assert screened(sampled(shuffled(HONEST[name], Airline(20_000, listen=0.15)), 50), tmp_path)[1] == []


def test_weights_that_are_no_whole_numbers_are_a_sample(tmp_path):
    log = sampled(Airline(20_000, listen=0.15).offers(), 50)
    assert screened(log.with_columns(pl.col("weight") * np.linspace(0.5, 2, len(log))), tmp_path)[1] == []
