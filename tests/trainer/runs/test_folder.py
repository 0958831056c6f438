from pathlib import Path

import pytest

from coat_store.errors import InputError
from coat_trainer.runs.folder import Run, read_run, write_run
from coat_trainer.runs.summary import Summary
from tests.policies import make_policy


def make_run(*markets):
    return Run(tuple(make_policy(market=market) for market in markets), Summary(markets=()), "market")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_reads_back_whatever_its_markets_are_called(tmp_path):
    run = make_run("../up", "a/b", "A/B", "東京", "x" * 200)
    write_run(run, tmp_path / "runs" / "run")
    assert read_run(tmp_path / "runs" / "run") == run
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["run"]


def test_a_run_replaces_an_empty_folder_and_then_an_earlier_run(tmp_path):
    (tmp_path / "run").mkdir()
    write_run(make_run("A", "B"), tmp_path / "run")
    write_run(make_run("C"), tmp_path / "run")
    assert [path.name for path in (tmp_path / "run" / "policies").iterdir()] == ["001-c.json"]


@pytest.mark.parametrize("in_a_run", [False, True])
@pytest.mark.parametrize("out", ["run", "run/notes.txt", "run/notes.txt/inner"])
def test_a_run_replaces_nothing_else(tmp_path, in_a_run, out):
    (tmp_path / "run").mkdir()
    if in_a_run:
        write_run(make_run("A"), tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"notes\.txt"):
        write_run(make_run("B"), tmp_path / out)
    assert contents(tmp_path) == before


def test_the_earlier_run_survives_an_interrupted_replacement(tmp_path, monkeypatch):
    write_run(make_run("A"), tmp_path / "run")
    before, rename = contents(tmp_path), Path.rename

    def interrupted(source, target):
        if source.name == "new":
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_run(make_run("B"), tmp_path / "run")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.json", '"format": 1', '"format": 2', "another version's format"),
        ("run.json", "001-a", "002-b", "002-b.json: No such file"),
        ("policies/001-a.json", '"140"', '"1.005"', "rule 1: 1.005 has more decimals"),
        ("summary.json", "{", "", "summary.json is not valid"),
    ],
)
def test_a_damaged_run_is_refused(tmp_path, file, old, new, message):
    write_run(make_run("A"), tmp_path / "run")
    path = tmp_path / "run" / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_run(tmp_path / "run")
