import json

import polars as pl
import pytest

from coat.replay.closed_loop import live_markups
from coat.replay.in_process import local_installation
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_trainer.runs.folder import read_run
from coat_trainer.simulation.network_shapes import SHAPES, draw_routes
from tests.coat.command import run_coat


def test_the_loop_varies_a_fixed_table_by_flight_and_trains_on_the_export(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("COAT_DATABASE_URL", f"sqlite:///{tmp_path / 'own.db'}")
    out = tmp_path / "loop"
    design = "--world wrong_way --weeks 1 --bookings 3000"
    code, printed, _ = run_coat(capsys, "replay", *design.split(), "--out", out, "--json")
    assert code == 0
    assert json.loads((out / "loop.json").read_text()) == json.loads(printed)
    assert not (tmp_path / "own.db").exists()

    offers = pl.read_parquet(out / "offers" / "week-01.parquet")
    offers = offers.cast({"markup": float, "accepted": int, "days_to_departure": int})
    late, full_fare = pl.col("days_to_departure") < 14, pl.col("fare_class").is_in(["Y", "B"])
    moves = offers.select("quote_unit", move=pl.col("markup") / (100 - 30 * late - 20 * full_fare) - 1)
    assert 0.25 < (moves["move"] != 0).mean() < 0.55
    assert moves["move"].abs().max() <= 0.25
    flights = moves.group_by("quote_unit").agg(both_ways=(pl.col("move") > 0).any() & (pl.col("move") < 0).any())
    assert flights.height < offers.height / 2
    assert not flights["both_ways"].any()

    [week] = json.loads(printed)["weeks"]
    assert (offers["markup"] * offers["accepted"]).mean() == pytest.approx(week["revenue"], rel=0.15)
    assert week["live_revenue"] == week["old_revenue"] != week["revenue"]
    assert read_run(out / "runs" / "week-01").summary.markets[0].rows == 3000
    assert run_coat(capsys, "replay", *design.split(), "--json").out == printed


def test_a_network_starts_from_the_national_table_alone_and_logs_each_offer_under_its_route(capsys, tmp_path):
    design = "--routes 3 --world linear --weeks 1 --bookings 1100"
    code, printed, _ = run_coat(capsys, "replay", *design.split(), "--out", tmp_path, "--json")
    assert code == 0
    assert set(pl.read_csv(tmp_path / "today.csv")["market"]) == {"*"}

    offers = pl.read_parquet(tmp_path / "offers" / "week-01.parquet").cast({"markup": float, "miles": float})
    assert dict(offers["market"].value_counts().rows()) == {"R1": 1800, "R2": 900, "R3": 600}
    usual = 65 + 35 * (pl.col("miles") >= 750) + 40 * (pl.col("miles") >= 1500)
    assert offers.group_by("market").agg((pl.col("markup") != usual).mean())["markup"].is_between(0.2, 0.6).all()
    assert offers.group_by("quote_unit").agg(pl.n_unique("market", "markup")).max().row(0)[1:] == (1, 1)

    result = json.loads(printed)
    [week] = result["weeks"]
    assert (result["routes"], result["bookings"]) == (3, 1100)
    assert week["live_revenue"] == week["old_revenue"] != week["revenue"]


def test_a_route_is_scored_by_its_own_table_and_the_others_by_the_catch_all(tmp_path):
    network = draw_routes(SHAPES["own_form"], 3)
    (tmp_path / "coat.toml").write_text(network.config_text())
    (tmp_path / "today.csv").write_text("market,rule,markup\n*,1,50\n*,default,50\nR2,1,80\nR2,default,80\n")
    with local_installation(tmp_path) as installation:
        installation.go_live()
        live = installation.live()
    assert live_markups(live, pl.DataFrame({"market": ["R3", "R2", "R1", "R2"]})).tolist() == [50, 80, 50, 80]


@pytest.mark.parametrize(
    ("flags", "form"),
    [
        *((flags, "loop") for flags in ("", "--loop", "--weeks 2", "--seed 1", "--json", "--out a", "--bookings 200")),
        *((flags, "pilot") for flags in ("--pilot", "--pilot --seed 1 --workers 2")),
    ],
)
def test_the_pilot_runs_only_when_it_is_asked_for_by_name(capsys, monkeypatch, flags, form):
    for each in "loop", "pilot":
        monkeypatch.setattr(f"coat.cli.commands.replay._replay_{each}", lambda *_, each=each: print(each))
    assert run_coat(capsys, "replay", *flags.split())[:2] == (0, f"{form}\n")


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--live-weeks 2", "--live-weeks applies only to the pilot. Add --pilot"),
        ("--loop --workers 2", "Add --pilot"),
        ("--pilot --weeks 2", "--weeks applies only to the loop"),
        ("--pilot --loop", "leave out --pilot"),
        ("--pilot --routes 3", "--routes applies only to the loop"),
        ("--world mars", "shifted"),
        ("--world mixed", "add --routes"),
        ("--routes 3 --world shifted", "own_form"),
    ],
)
def test_flags_that_make_no_replay_are_refused(capsys, flags, cure):
    code, _, error = run_coat(capsys, "replay", *flags.split())
    assert code == 2
    assert cure in error


def test_a_small_replay_sells_at_the_promoted_prices_and_measures_their_effect(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("COAT_DATABASE_URL", f"sqlite:///{tmp_path / 'own.db'}")
    out = tmp_path / "replay"
    design = "--pilot --test-markets 1 --control-markets 12 --old-weeks 6 --live-weeks 2 --bookings 2000 --seed 1"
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
    design = "--pilot --test-markets 1 --control-markets 2 --old-weeks 2 --live-weeks 1 --bookings 100"
    code, printed, _ = run_coat(capsys, "replay", *design.split())
    assert code == 0
    assert "True effect:      +0 (+0.0%)" in printed


def test_a_folder_that_holds_anything_is_left_alone(capsys, tmp_path):
    (tmp_path / "coat.toml").write_text("mine")
    code, _, error = run_coat(capsys, "replay", "--out", tmp_path)
    assert (code, (tmp_path / "coat.toml").read_text()) == (2, "mine")
    assert "not an empty folder" in error
