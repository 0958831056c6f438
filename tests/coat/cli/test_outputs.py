"""No command replaces its own input, or good results with fewer."""

from pathlib import Path

import polars as pl
import pytest

from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import Summary
from tests.coat.command import run_coat
from tests.trainer.offers.logs import CONFIG, make_log, simulated_log

TRAIN = "train logs --config coat.toml --out run --workers 1"


@pytest.fixture
def coat(tmp_path, monkeypatch, capsys):
    """In a folder with a run of the markets A and B, and a log too short to train on."""
    monkeypatch.chdir(tmp_path)
    Path("coat.toml").write_text(CONFIG + "[rules]\nmax_rules = 1")
    Path("rules.csv").write_text("market,rule,markup\nA,1,50\nA,default,50\nB,1,60\nB,default,60\n")
    Path("logs").mkdir()
    make_log().write_csv("logs/log.csv")
    Path("panel.csv").write_text("m,t,y\n" + "".join(f"{m},{t},{t * ord(m)}\n" for m in "ABC" for t in range(4)))
    write_run(Run((), Summary(markets=()), "market"), tmp_path / "empty")
    assert run_coat(capsys, "import", "rules.csv", "--config", "coat.toml", "--out", "run").code == 0
    return lambda line: run_coat(capsys, *line.split())


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("price run logs/log.csv --out logs/../logs/log.csv", 2, "is an input"),
        ("price run logs --out logs/log.csv", 2, "is an input"),
        ("price empty logs --out panel.csv", 2, "no policy to price with"),
        ("init logs --out logs/log.csv --force", 2, "is the offer log"),
        ("export run --out run/summary.json", 2, "is an input"),
        ("pilot panel.csv --unit m --time t --outcome y --treated B --start 3 --out run", 2, "not a pilot's"),
        (f"{TRAIN} --refine run", 2, "is an input"),
        (f"{TRAIN} --market a", 2, "has a table for B"),
        (TRAIN, 1, "The earlier run in run stays as it was, because A got no table"),
    ],
)
def test_nothing_is_lost(coat, line, code, message):
    before = contents()
    result = coat(line)
    assert result.code == code
    assert message in result.err
    assert contents() == before


def test_a_market_that_fails_does_not_cost_its_earlier_table(coat):
    failing = simulated_log(B=2001).with_columns(cabin=pl.int_range(pl.len()).cast(pl.String))
    pl.concat([simulated_log(A=300), failing]).write_csv("logs/log.csv")
    before = contents("run")
    result = coat(TRAIN)
    assert result.code == 1
    assert "because B got no table" in result.err
    assert contents("run") == before
    assert len(contents("run.partial")) == 1
