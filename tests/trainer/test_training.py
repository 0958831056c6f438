import pytest

from policy_store.errors import InputError
from policy_store.matching import Matcher
from tests.trainer.offers.logs import make_config, simulated_log
from trainer.errors import InfeasibleError
from trainer.runs import read_run
from trainer.training import train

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


def test_an_override_for_no_market_gets_a_warning(run):
    assert run.summary.warnings == (
        'markets."BOSS" names no market in the log, so it has no effect; did you mean "BOS"?',
    )


def test_two_workers_give_the_policies_of_one(run, log, tmp_path):
    assert train(log, CONFIG, tmp_path / "run", workers=2).policies == run.policies


def test_one_market_never_stops_another(run, log, tmp_path, monkeypatch):
    def train_market(offers, *_):
        if offers.market == "BOS":
            return run.policies[0]
        raise MemoryError("no room") if offers.market == "JFK" else InfeasibleError("Loosen a limit.")

    monkeypatch.setattr("trainer.market.train_market", train_market)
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
