"""An export neither replaces a good file with a worse one, nor writes a log that its missing outcomes bias."""

import json
import random
import re

import polars as pl
import pytest

from coat_store.errors import UnavailableError
from coat_store.quote_log.batches import pack
from coat_store.quote_log.export.offer_layout import RowWriter
from coat_store.quote_log.staging import write_batch
from tests.coat.command import run_coat
from tests.policies import make_policy
from tests.quotes import log_quotes, make_entry
from tests.trainer.offers.logs import make_config, read_log

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
MINUTES = 0.01
"""An age in days."""


@pytest.fixture(params=["csv", "parquet"])
def out(request, admin, tmp_path):
    admin.publish(make_policy())
    (tmp_path / "offers").mkdir()
    return tmp_path / "offers" / f"week.{request.param}"


def export(capsys, out, *options):
    return run_coat(capsys, "log", "export", "--out", out, *options)


@pytest.fixture
def good_file(store, capsys, out):
    log_quotes(store, [make_entry(days_old=3)], accepted=True)
    log_quotes(store, [make_entry(days_old=3), make_entry(days_old=3)], accepted=False)
    assert export(capsys, out).code == 0
    return out.read_bytes()


def test_an_empty_export_leaves_a_good_file(capsys, out, good_file):
    result = export(capsys, out, "--no-outcome", "declined", "--wait-hours", 100)
    assert result.code == 2
    assert "is left as it was" in result.err
    assert "Left out 3 whose time" in result.err
    assert out.read_bytes() == good_file


def test_an_export_that_fails_part_way_leaves_a_good_file(capsys, out, good_file, monkeypatch):
    rows = []

    def failing(*arguments, row=RowWriter.row):
        if len(rows) == 2:
            raise UnavailableError("The database is down.")
        rows.append(row(*arguments))
        return rows[-1]

    monkeypatch.setattr(RowWriter, "row", failing)
    assert export(capsys, out).code == 1
    assert out.read_bytes() == good_file
    assert list(out.parent.iterdir()) == [out]


def test_a_refused_export_leaves_a_good_file(store, capsys, out, good_file):
    log_quotes(store, [make_entry(days_old=2) for _ in range(20)])
    assert export(capsys, out).code == 2
    assert out.read_bytes() == good_file


def test_a_period_that_is_partly_pruned_does_not_replace_a_good_file(store, capsys, out, good_file):
    log_quotes(store, [make_entry()], accepted=False)
    assert run_coat(capsys, "log", "prune", "--keep-days", 1).code == 0
    assert export(capsys, out, "--since", "2020-01-01").code == 2
    assert export(capsys, out, "--until", "2999-01-01").code == 2
    assert out.read_bytes() == good_file


def test_an_export_that_leaves_out_the_newest_offers_says_where_the_next_must_begin(store, capsys, out):
    log_quotes(store, [make_entry(days_old=3), make_entry(days_old=0.5)], accepted=True)
    said = export(capsys, out, "--no-outcome", "declined").out
    since = re.search(r"--since (\S+) ", said)[1]
    rest = export(capsys, out, "--since", since, "--json")
    assert "Offers: 1." in said
    assert json.loads(rest.out)["offers"] == 1


def test_a_quiet_week_may_be_exported_twice_and_trained_on_with_the_others(capsys, out, good_file):
    for _ in range(2):
        result = export(capsys, out.with_stem("quiet"), "--since", "2999-01-01")
        assert result.code == 0
        assert "has only a header" in result.err
    assert len(read_log(out.parent, make_config(features={}))[0]["JFK-LAX"].markup) == 3


def trade(offers, *, ages=(5, 2), sales=1.0, refusals=1.0, conversion=0.2, **changes):
    """Offers between two ages in days, of which these shares of the sales and of the refusals are reported."""
    return offers, ages, sales, refusals, conversion, changes


@pytest.fixture
def export_of(admin, store, capsys, tmp_path):
    def run(trades, *options):
        rng, quotes, outcomes = random.Random(1), [], []
        for offers, ages, sales, refusals, conversion, changes in trades:
            for _ in range(offers):
                quotes.append(make_entry(rng.uniform(*ages), **changes))
                sold = rng.random() < conversion
                if rng.random() < (sales if sold else refusals):
                    outcomes.append((quotes[-1].quote_id, sold))
        for market in {quote.market for quote in quotes}:
            admin.publish(make_policy(market=market))
        write_batch(store.database, pack(quotes, outcomes))
        return export(capsys, tmp_path / "offers.csv", "--json", *options)

    return run


NEW = (MINUTES, 0)
CLASS_M = {"days_to_departure": 5, "fare_class": "M"}
BIASED = {
    "a tenth of the refusals": ([trade(500, refusals=0.1)], 'in market "JFK-LAX"'),
    "only sales": ([trade(30, refusals=0)], "conversion of 100.0%"),
    "half the refusals": ([trade(200, refusals=0.5)], "no outcome"),
    "half the refusals, minutes old": ([trade(500, refusals=0.5, ages=NEW)], "no outcome"),
    "no sales yet": ([trade(500, sales=0, ages=NEW)], "conversion of 0.0%"),
    "no sales yet, where few buy": ([trade(1000, sales=0, conversion=0.04)], "conversion of 0.0%"),
    "no outcome at all": ([trade(50, sales=0, refusals=0, ages=NEW)], "50 of 50"),
    "one market": ([trade(1000), trade(60, refusals=0.1, market="BOS-SFO")], 'in market "BOS-SFO"'),
    "one class": ([trade(1000), trade(60, refusals=0.1, context=CLASS_M)], 'fare_class "M"'),
    "one markup": ([trade(1000), trade(60, refusals=0.1, markup="90.00")], 'markup "90.00"'),
    "the sales at one markup": ([trade(4000), trade(1000, conversion=0.1, sales=0.25, markup="90.00")], '"90.00"'),
    "many thin markets": ([trade(5, refusals=0, market=f"M{n}") for n in range(12)], "in all markets"),
    "most of a young log": ([trade(20), trade(500, refusals=0.1, ages=NEW)], "no outcome"),
}


@pytest.mark.parametrize(("trades", "words"), BIASED.values(), ids=BIASED)
def test_skipping_that_could_bias_the_log_is_refused(export_of, tmp_path, trades, words):
    result = export_of(trades)
    assert result.code == 2
    assert words in result.err
    assert "--no-outcome declined" in result.err
    assert "--no-outcome skip" in result.err
    assert not (tmp_path / "offers.csv").exists()


HEALTHY = {
    "a few lost": ([trade(1000, sales=0.95, refusals=0.95)], 930),
    "a few lost, minutes old": ([trade(1000, sales=0.95, refusals=0.95, ages=NEW)], 930),
    "the newest wait": ([trade(1000), trade(1500, sales=0, refusals=0, ages=(0.9, 0))], 1000),
    "today's refusals wait": ([trade(1000), trade(600, refusals=0.02, ages=(0.9, 0))], 1000),
    "today's sales wait": ([trade(1000), trade(600, sales=0, ages=(0.9, 0))], 1000),
    "the last minutes wait": ([trade(1000, ages=(2 * MINUTES, MINUTES)), trade(300, refusals=0, ages=NEW)], 1000),
    "one market reports nightly": (
        [trade(1000), trade(50, ages=NEW, market="BOS-SFO"), trade(300, sales=0, refusals=0, ages=NEW)],
        1000,
    ),
    "a market has no outcome": ([trade(1000), trade(500, sales=0, refusals=0, market="BOS-SFO")], 1000),
}


@pytest.mark.parametrize(("trades", "least"), HEALTHY.values(), ids=HEALTHY)
def test_a_healthy_log_is_exported_with_its_true_conversion(export_of, tmp_path, trades, least):
    result = export_of(trades)
    assert result.code == 0, result.err
    accepted = pl.read_csv(tmp_path / "offers.csv")["accepted"]
    assert len(accepted) >= least
    assert accepted.mean() == pytest.approx(0.2, abs=0.025)
    assert len(accepted) + sum(json.loads(result.out)["left_out"].values()) == sum(each[0] for each in trades)


@pytest.mark.parametrize(("choice", "conversion"), [("declined", 0.2), ("skip", 0.2 / 0.28)])
def test_either_choice_is_obeyed_and_the_monitor_needs_none(export_of, capsys, choice, conversion):
    counts = json.loads(export_of([trade(1000, refusals=0.1)], "--no-outcome", choice).out)
    assert counts["accepted"] / counts["offers"] == pytest.approx(conversion, abs=0.05)
    [market] = json.loads(run_coat(capsys, "monitor", "--json").out)["markets"]
    assert market["conversion"] == counts["accepted"] / 1000
