from tests.coat.command import run_coat
from tests.policies import make_policy
from trainer.runs import Run, Summary, write_run


def test_price_says_how_many_bookings_got_each_reason(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_run(Run((make_policy(),), Summary(markets=()), "market"), tmp_path / "run")
    (tmp_path / "in.csv").write_text("market,days_to_departure,fare_class\nJFK-LAX,1,Y\nJFK-LAX,9,Y\nBOS,1,Y\n")
    result = run_coat(capsys, "price", "run", "in.csv", "--out", "out.csv")
    assert result == (0, "Wrote out.csv: 2 matched, 1 no_policy.\n", "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv", "run"]


def test_a_folder_that_is_not_a_run_is_bad_input(tmp_path, capsys):
    result = run_coat(capsys, "price", tmp_path, "in.csv", "--out", tmp_path / "out.csv")
    assert result == (2, "", f"Error: {tmp_path} is not a run. Give the folder that `coat train --out` wrote.\n")
