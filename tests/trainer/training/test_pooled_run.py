"""A run whose markets' evidence is planted, so that the pooling around training can be followed to the end."""

from datetime import date, timedelta

import polars as pl
import pytest

from coat.cli.terminal.training import run_in_words
from coat.reports.run_report import run_report
from coat_trainer.runs.folder import read_run
from coat_trainer.training.fleet import train
from tests.coat.command import run_coat
from tests.trainer.evaluation.test_pooling import market
from tests.trainer.offers.logs import make_config, simulated_log

GAINS = {"Thin": 0.12, "A": 0.2, "B": 0.18, "C": 0.22, "D": 0.17, "Against": -0.02}
LOG = simulated_log(**dict.fromkeys(GAINS, 280))


@pytest.fixture
def train_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("coat_trainer.evaluation.pooling.model._DRAWS", 300)
    monkeypatch.setattr(
        "coat_trainer.training.market.train_market", lambda offers, *_: market(offers.market, GAINS[offers.market])
    )
    LOG.with_columns(day=pl.Series(date(2026, 1, 5) + timedelta(row % 14) for row in range(len(LOG)))).write_csv(
        "log.csv"
    )
    config = make_config("[demand]\nborrow = false")
    config = config.model_copy(update={"columns": config.columns.model_copy(update={"date": "day"})})
    return lambda **options: train("log.csv", config, "run", workers=1, **options)


def advice(run):
    return {each.market: (each.recommendation, each.pooled is not None) for each in run.summary.markets}


def test_a_pooled_recommendation_is_explained_and_published(train_here, tmp_path, capsys):
    run = train_here()
    assert [advice(run)[name] for name in ("Thin", "A", "Against")] == [
        ("promote", True),
        ("promote", False),
        ("keep", False),
    ]
    assert read_run("run") == run
    [money] = run.summary.fleet.money
    revenue = LOG.filter("accepted")["markup"].sum()
    assert (money.per, money.gain.estimate) == ("week", pytest.approx(run.summary.fleet.uplift.estimate * revenue / 2))

    lead = "Following the recommendations is estimated to change revenue by +1"
    terminal, report = run_in_words(run, tmp_path), run_report(run)
    assert terminal.startswith(lead)
    assert lead in report
    assert terminal.count("Pooled over 6 markets") == report.count("Pooled over 6 markets") == 1
    assert run_coat(capsys, "summary", "run").out.startswith(f"# Training summary\n\n{lead}")
    assert "Thin (upgrade): version 1 published, now live." in run_coat(capsys, "publish", "run", "--promote").out


def test_resuming_pools_afresh(train_here):
    whole, again = train_here(), train_here(resume=True)
    assert (again.policies, again.summary.fleet) == (whole.policies, whole.summary.fleet)
    alone = train_here(resume=True, markets=["Thin"])
    assert alone.summary.markets[0].resumed
    assert advice(alone) == {"Thin": ("keep", False)}
    assert alone.summary.fleet.uplift.high == 0
