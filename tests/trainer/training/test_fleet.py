import subprocess
import sys

import numpy as np
import pytest
from distributed import LocalCluster
from scipy.special import expit

from benchmarks import screening
from coat_store.errors import InputError
from coat_store.policy.matching import Matcher
from coat_trainer.config.config import Config
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.runs.folder import read_run
from coat_trainer.training.fleet import train
from coat_trainer.training.market import TrainedMarket
from tests.trainer.offers.logs import make_config, simulated_log

CONFIG = make_config("[prices]\ndefault = 50\n[rules]\nmax_rules = 4\n[markets.BOSS.rules]\nmax_rules = 2")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    file = tmp_path_factory.mktemp("log") / "log.csv"
    simulated_log(JFK=2000, BOS=1500, Tiny=3).write_csv(file)
    return file


@pytest.fixture(scope="module")
def run(log):
    return train(log, CONFIG, log.with_name("run"), workers=1)


def test_a_thin_market_is_skipped_and_the_catch_all_is_not_a_market(run, log):
    markets = [(market.market, market.status, market.rows, bool(market.reason)) for market in run.summary.markets]
    assert markets == [("BOS", "trained", 1500, False), ("JFK", "trained", 2000, False), ("Tiny", "skipped", 3, True)]
    assert [policy.market for policy in run.policies] == ["BOS", "JFK", "*"]
    assert read_run(log.with_name("run")) == run


def test_those_who_would_pay_more_are_quoted_more(run):
    matcher = Matcher(run.policies[1])
    business, leisure = (matcher.match({"cabin": cabin, "days": 10}).rule for cabin in ("business", "leisure"))
    assert matcher.markups[leisure] <= 40 < 60 <= matcher.markups[business]


def test_a_burst_that_is_in_doubt_stops_a_recommendation(tmp_path):
    screening.shuffled(screening.PLANTED["a robot that buys one in 30"], screening.Airline(4000)).write_csv(
        tmp_path / "log.csv"
    )
    run = train(tmp_path / "log.csv", Config.model_validate(screening.CONFIG), tmp_path / "run", workers=1)
    evidence = run.policies[0].evidence
    assert evidence.uplift.low > 0
    assert evidence.recommendation == "keep"
    assert evidence.objections == ("repeated_rows",)


def test_an_override_for_no_market_gets_a_warning(run):
    assert run.summary.warnings == (
        'markets."BOSS" names no market in the log, so it has no effect; did you mean "BOS"?',
    )


def test_two_workers_give_the_policies_of_one(run, log, tmp_path):
    assert train(log, CONFIG, tmp_path / "run", workers=2).policies == run.policies


def test_a_dask_cluster_gives_the_policies_of_one_worker(run, log, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        there = train(log, CONFIG, tmp_path / "run", scheduler=cluster.scheduler_address, scratch=tmp_path)
        assert cluster.scheduler.n_tasks == 4
    assert there.policies == run.policies
    assert [market.status for market in there.summary.markets] == ["trained", "trained", "skipped"]


def test_a_chosen_market_gets_the_table_that_the_whole_run_gives_it(run, log, tmp_path):
    chosen = train(log, CONFIG, tmp_path / "run", markets=["jfk"])
    assert [policy.rules for policy in chosen.policies] == [policy.rules for policy in run.policies[1:]]
    with pytest.raises(InputError, match='no market "JFX"; did you mean "JFK"'):
        train(log, CONFIG, tmp_path / "run", markets=["JFX"])


def test_one_market_never_stops_another(run, log, tmp_path, monkeypatch):
    def train_market(offers, *_):
        if offers.market == "BOS":
            return TrainedMarket(run.policies[0])
        raise MemoryError("no room") if offers.market == "JFK" else InfeasibleError("Loosen a limit.")

    monkeypatch.setattr("coat_trainer.training.market.train_market", train_market)
    markets = train(log, CONFIG, tmp_path / "run", workers=1).summary.markets
    assert [(market.status, market.reason) for market in markets] == [
        ("trained", None),
        ("failed", "MemoryError: no room"),
        ("infeasible", "Loosen a limit."),
    ]


def test_the_destination_is_checked_before_the_log_is_read(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is not part of a run"):
        train(tmp_path / "absent.csv", CONFIG, tmp_path)


def test_small_markets_borrow_from_each_other(run):
    assert [policy.evidence.estimation.borrowed_from for policy in run.policies[:2]] == [
        ("JFK", "Tiny"),
        ("BOS", "Tiny"),
    ]


def test_a_market_with_nothing_to_refine_gets_a_warning(run, tmp_path):
    simulated_log(JFK=3, SFO=3).write_csv(tmp_path / "log.csv")
    [warning] = train(tmp_path / "log.csv", make_config(), tmp_path / "run", workers=1, refine=run).summary.warnings
    assert warning.startswith("SFO has no upgrade policy in USD to refine")


class TrueDemand:
    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        probability = expit((np.where(X["cabin"] == "business", 90, 35) - X["markup"].to_numpy()) / 8)
        return np.column_stack([1 - probability, probability])


def test_a_model_of_ones_own_is_used_by_one_worker_or_two(log, tmp_path):
    config = make_config("[prices]\ngrid = [30, 50, 70, 90]")
    one, two = (train(log, config, tmp_path / "run", workers=count, demand_model=TrueDemand()) for count in (1, 2))
    assert one.policies == two.policies
    assert [{rule.markup for rule in policy.rules} for policy in one.policies] == [{30, 70}] * 2
    estimation = one.policies[0].evidence.estimation
    assert (estimation.model, estimation.borrowed_from) == ("TrueDemand", ())


def test_a_model_that_cannot_serve_is_refused(log, tmp_path):
    class Local(TrueDemand):
        pass

    with pytest.raises(InputError, match=r"cannot be pickled .* workers=1"):
        train(log, CONFIG, tmp_path / "run", workers=2, demand_model=Local())
    with pytest.raises(InputError, match="must have fit and predict_proba"):
        train(log, CONFIG, tmp_path / "run", demand_model=object())


def test_no_catch_all_is_left_to_answer_a_market_in_another_currency(log, tmp_path):
    config = make_config("[prices]\ndefault = 50\n[markets.Tiny]\ncurrency = 'JPY'\nprices.default = 5000")
    run = train(log, config, tmp_path / "run", markets=["Tiny"], workers=1)
    assert run.policies == ()
    assert "would answer Tiny in USD" in run.summary.warnings[0]


def test_the_process_that_hands_out_the_markets_loads_no_model_or_solver():
    script = "import sys, coat_trainer.training.fleet; print(*{'highspy', 'numba', 'xgboost'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
