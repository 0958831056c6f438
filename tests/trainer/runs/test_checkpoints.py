import shutil

import polars as pl
import pytest

from coat_trainer.training.fleet import Progress, train
from tests.trainer.offers.logs import make_config, simulated_log

LOG = simulated_log(JFK=600, BOS=500, SFO=400)
SETTINGS = "[rules]\nmax_rules = 2\n[markets.SFO]\nproduct = 'bag'\n"  # JFK and BOS are a network.


def train_in(folder, log=LOG, more="", **options):
    log.write_csv(folder / "log.csv")
    return train(folder / "log.csv", make_config(SETTINGS + more), folder / "run", workers=1, **options)


def resumed(run):
    return {market.market for market in run.summary.markets if market.resumed}


def with_dearer_fares(market):
    return LOG.with_columns(pl.col("fare") + (pl.col("market") == market))


class StopAfterTwo(Progress):
    def market_done(self, summary):
        if summary.market == "BOS":
            raise KeyboardInterrupt


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return train_in(folder), folder / "run"


@pytest.fixture
def earlier(whole, tmp_path):
    shutil.copytree(whole[1], tmp_path / "run")
    return whole[0]


def test_a_stopped_run_resumes_to_the_same_policies_though_a_checkpoint_is_cut_short(whole, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train_in(tmp_path, progress=StopAfterTwo())
    assert not (tmp_path / "run").exists()
    damaged, _ = (tmp_path / "run.partial").iterdir()
    damaged.write_bytes(damaged.read_bytes()[:100])
    run = train_in(tmp_path, resume=True)
    assert (len(resumed(run)), run.policies) == (1, whole[0].policies)
    assert not (tmp_path / "run.partial").exists()


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({}, {"JFK", "BOS", "SFO"}),
        ({"log": with_dearer_fares("SFO")}, {"JFK", "BOS"}),
        ({"log": with_dearer_fares("JFK")}, {"SFO"}),
        ({"more": "[markets.SFO.rules]\nmax_rules = 1"}, {"JFK", "BOS"}),
        ({"log": LOG.with_columns(pl.col("cabin").str.to_uppercase()), "markets": ["SFO"]}, set()),
    ],
    ids=["nothing", "data", "the network's data", "config", "spelling"],
)
def test_only_what_a_change_reaches_is_trained_again(earlier, tmp_path, change, kept):
    assert resumed(train_in(tmp_path, resume=True, **change)) == kept


def test_a_refined_market_is_trained_again(earlier, tmp_path):
    assert resumed(train_in(tmp_path, resume=True, refine=earlier.policies[2:])) == {"JFK", "BOS"}


def test_other_software_trains_again(earlier, tmp_path, monkeypatch):
    monkeypatch.setattr("coat_trainer.training.jobs.code_hash", lambda: "other")
    assert not resumed(train_in(tmp_path, resume=True, markets=["SFO"]))


def test_nothing_is_kept_unasked_and_a_users_file_among_the_checkpoints_stays(earlier, tmp_path):
    (tmp_path / "run.partial").mkdir()
    (tmp_path / "run.partial" / "notes.json").write_text("mine")
    assert not resumed(train_in(tmp_path))
    assert [file.name for file in (tmp_path / "run.partial").iterdir()] == ["notes.json"]
