import json

import polars as pl
import pytest

from policy_store.bulk_matching import match_rows
from policy_store.matching import Matcher
from tests.coat.command import run_coat
from trainer.runs.folder import read_run


def test_a_small_replay_sells_at_the_promoted_prices_and_measures_their_effect(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("COAT_DATABASE_URL", f"sqlite:///{tmp_path / 'own.db'}")
    out = tmp_path / "replay"
    design = "--test-markets 1 --control-markets 12 --old-weeks 6 --live-weeks 2 --bookings 2000 --seed 1"
    code, printed, _ = run_coat(capsys, "replay", *design.split(), "--out", out, "--json")
    assert code == 0
    result = json.loads(printed)
    assert json.loads((out / "replay.json").read_text()) == result
    assert not (tmp_path / "own.db").exists()

    first, second = (week["markets"][0] for week in result["weeks"])
    assert (first["promoted"], first["version"]) == (True, 1)
    assert second["revenue"] > max(1.15 * second["old_revenue"], 0.95 * second["best_revenue"])
    assert result["pilot"]["relative_effect"] == pytest.approx(result["true_relative_effect"], abs=0.15)

    [policy] = read_run(out / "runs" / "week-07").policies
    sold = pl.read_parquet(out / "offers" / "test" / "week-07.parquet")
    assert sold["markup"].to_list() == list(map(float, match_rows(Matcher(policy), sold)["quoted_markup"]))
    assert (sold["markup"] * sold["accepted"]).mean() == pytest.approx(first["revenue"], rel=0.15)
    assert read_run(out / "runs" / "week-08").summary.markets[0].rows == 7 * 2000


def test_a_market_with_too_little_evidence_keeps_its_old_prices(capsys):
    design = "--test-markets 1 --control-markets 2 --old-weeks 2 --live-weeks 1 --bookings 100"
    code, printed, _ = run_coat(capsys, "replay", *design.split())
    assert code == 0
    assert "True effect:      +0 (+0.0%)" in printed


def test_a_folder_that_holds_anything_is_left_alone(capsys, tmp_path):
    (tmp_path / "coat.toml").write_text("mine")
    code, _, error = run_coat(capsys, "replay", "--out", tmp_path)
    assert (code, (tmp_path / "coat.toml").read_text()) == (2, "mine")
    assert "not an empty folder" in error
