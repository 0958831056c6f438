from coat_trainer.pilot.panel_reader import weekly_panel
from tests.trainer.offers.logs import make_config, make_log


def test_a_counted_log_gives_the_weeks_of_the_unfolded_one(tmp_path):
    columns = {role: role for role in ("market", "markup", "accepted", "date")}
    log = make_log(accepted=["yes", "no", "yes"], markup=[40, 50, 60], n=[2, 7, 1], date=["2026-01-05"] * 3)
    log.write_csv(tmp_path / "counted.csv")
    log.drop("n")[[0] * 2 + [1] * 7 + [2]].write_csv(tmp_path / "whole.csv")
    counted = weekly_panel(tmp_path / "counted.csv", make_config(columns=columns | {"weight": "n"}))
    assert repr(counted) == repr(weekly_panel(tmp_path / "whole.csv", make_config(columns=columns)))
