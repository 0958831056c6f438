import json

import polars as pl
import pytest

from coat_trainer.runs.folder import read_run
from tests.coat.command import run_coat
from tests.trainer.offers.logs import CONFIG, simulated_log


@pytest.fixture
def coat(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulated_log(JFK=1500).write_csv("log.csv")
    simulated_log(JFK=1200).write_csv("later.csv")
    (tmp_path / "coat.toml").write_text(CONFIG + "[prices]\ngrid = [30, 50, 70, 90]\n[rules]\nmax_rules = 2")
    return lambda line: run_coat(capsys, *line.split())


def test_a_policy_is_trained_shown_scored_and_refined(coat):
    trained = coat("train log.csv --config coat.toml --out run")
    assert coat("publish run --promote").code == 0
    business = simulated_log(JFK=1500).filter(cabin="business")
    for printed in (trained.out, coat("show JFK").out):
        [row] = [line.split() for line in printed.splitlines() if "cabin business" in line]
        assert row[:3] == [
            str(len(business)),
            f"${business['markup'].mean():.2f}",
            f"{business['accepted'].mean():.1%}",
        ]
        assert "Gain over the best flat markup: +" in printed

    later = coat("evaluate run later.csv --json").out
    assert json.loads(later)["markets"][0]["uplift"]["low"] > 0
    assert "inflated" not in later
    assert coat("evaluate --live later.csv --json").out == later
    assert "inflated" in coat("evaluate --market JFK --version 1 log.csv").out

    assert coat("train log.csv --config coat.toml --out finer --refine run").code == 0
    assert coat("train log.csv --config coat.toml --out live --refine-live").code == 0
    [finer] = read_run("finer").policies
    assert finer.evidence.estimation.grid == (30, 40, 50, 60, 70, 80, 90)
    assert read_run("live").policies == (finer,)


def test_an_estimate_from_the_randomised_offers_alone_says_so(coat, tmp_path):
    (tmp_path / "mixed.toml").write_text(CONFIG.replace("[features]", 'propensity = "chance"\n[features]'))
    mixed = simulated_log(JFK=4000).with_columns(chance=pl.when(pl.int_range(pl.len()) < 3500).then(1 / 9))
    mixed.write_csv("mixed.csv")
    assert coat("train log.csv --config coat.toml --out run").code == 0
    assert "are of the 3,500 offers" in coat("evaluate run mixed.csv --config mixed.toml").out
    assert "are of the" not in coat("evaluate run later.csv").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate later.csv", "Give a run and a log"),
        ("evaluate run later.csv --live", "Give a run and a log"),
        ("evaluate later.csv --version 1", "Add --market"),
        ("evaluate run later.csv --product bag", "Add --live"),
        ("evaluate later.csv --live", "No policy is live"),
        ("train log.csv --config coat.toml --out new --refine run --refine-live", "Give one of them"),
        ("train log.csv --config coat.toml --out new --refine absent", "absent is not a run"),
    ],
)
def test_bad_usage_is_explained(coat, line, message):
    result = coat(line)
    assert result.code == 2
    assert message in result.err
