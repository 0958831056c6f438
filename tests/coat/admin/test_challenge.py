import json
import shlex
from itertools import count

import pytest

from coat_store.experiments.design import Assignment
from coat_store.monitoring.records import Alert
from coat_store.policy.evidence import Evidence, LiveComparison
from coat_store.versions.records import Promotion, TokenRequest
from coat_store.workflows.rollup.backlog import roll_up
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import Summary
from tests.coat.command import run_coat
from tests.experiments import current_period, sell
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)

SCALED = "-20%", "-10%", "+10%", "+20%"
VARY = "experiment start JFK-LAX --vary 0.2 --vary-share 0.4"


@pytest.fixture
def coat(admin, capsys):
    """Runs a command line. JFK-LAX has version 1 live, at $100."""
    admin.publish(flat_policy(100))
    admin.promote(Promotion(market="JFK-LAX"))
    return lambda line: run_coat(capsys, *shlex.split(line))


@pytest.fixture
def train(tmp_path):
    """Writes a run with one flat table, whose evidence is unlike any other's, and returns its folder."""
    weeks = count(1)

    def write(markup, recommendation="keep", objections=(), live=None, **changes):
        week = next(weeks)
        evidence = Evidence(
            rows=week,
            objective=1,
            bound=1,
            uplift=None,
            recommendation=recommendation,
            objections=objections,
            live=live,
        )
        write_run(
            Run((flat_policy(markup, evidence=evidence, **changes),), Summary(markets=())), tmp_path / f"week-{week}"
        )
        return tmp_path / f"week-{week}"

    return write


@pytest.fixture
def publish(coat):
    return lambda run, more="": json.loads(coat(f"publish {run} --promote --challenge 0.25 --json {more}").out)[
        "policies"
    ][0]


def shares(store):
    return {arm.name: arm.share for arm in current_period(store).arms}


def let_win(store, arm):
    """The quotes are left staged, so a release must count them first."""
    sell(store, "live", 2, units=90, roll=False)
    sell(store, arm, 6, units=30, roll=False)


def settle(store, **sales):
    """The live table sells 5 in 10, and each scaled arm 3 unless `sales` says otherwise."""
    for arm, share in shares(store).items():
        sell(store, arm, sales.get(arm, 5 if arm == "live" else 3), units=round(200 * share), roll=False)
    roll_up(store.database)


def test_each_table_that_is_not_recommended_replaces_the_last_challenger_and_nothing_else(coat, train, publish, store):
    coat(f"{VARY} --max-loss 0.05")
    assert "It is the challenger." in coat(f"publish {train(120)} --promote --challenge 0.25").out
    assert publish(train(130, objections=["confounding"]))["challenger"] == 3
    assert shares(store) == {"live": 0.35, "version 3": 0.25} | dict.fromkeys(SCALED, 0.1)
    assert current_period(store).settings.max_loss == 0.05


@pytest.mark.parametrize(
    ("table", "outcome", "challenger"),
    [
        ({"markup": 100}, "same_prices", None),
        ({"markup": 120}, "kept", 2),
        ({"markup": 130, "objections": ["leakage"]}, "leakage", 2),
        ({"markup": 130, "currency": "EUR"}, "other_currency", 2),
        ({"markup": 130, "market": "BOS-SFO"}, "no_live_table", 2),
        ({"markup": 130, "recommendation": "promote"}, None, None),
    ],
)
def test_what_the_next_table_does_to_the_challenger(train, publish, store, admin, table, outcome, challenger):
    publish(train(120), "--max-loss 0.1")
    run = train(**table)
    assert publish(run)["challenge"] == outcome
    settings, audit = current_period(store).settings, admin.audit()
    assert (settings.version, settings.max_loss) == (challenger, 0.1)
    publish(run)
    assert admin.audit() == audit


def test_a_blocked_table_is_not_tried_without_a_word_on_its_losses(coat, train):
    def warnings(markup, flags="", **evidence):
        return coat(f"publish {train(markup, **evidence)} --promote --challenge 0.25 {flags}").err

    assert "a hidden driver" in warnings(120, objections=["confounding"])
    assert warnings(130) == warnings(140, "--max-loss 0.05", objections=["confounding"]) == ""


def test_a_closed_challenger_is_not_reopened_by_its_twin(train, publish, store, admin):
    publish(train(120))
    admin.close_arms(current_period(store).id, {"version 2": "it lost"})
    assert publish(train(120))["challenge"] == "closed"
    assert shares(store)["live"] == 1
    publish(train(110))
    assert shares(store) == {"live": 0.75, "version 4": 0.25}


@pytest.mark.parametrize("flags", ["", "--challenge 0.25"])
@pytest.mark.parametrize(("since", "promotion"), [(100, "promoted"), (90, "superseded")])
def test_a_table_is_not_promoted_over_prices_that_replaced_those_it_beat(coat, train, admin, flags, since, promotion):
    beaten = LiveComparison(uplift=None, changed=1, against=flat_policy(100).content_hash())
    run = train(130, "promote", live=beaten)
    coat(f"publish {train(since, 'promote')} --promote")
    assert json.loads(coat(f"publish {run} --promote --json {flags}").out)["policies"][0]["promotion"] == promotion
    assert admin.catalogue().markets[0].live_version == (3 if promotion == "promoted" else 2)


@pytest.mark.parametrize(("recommendation", "promotion"), [("keep", "not_recommended"), ("promote", "superseded")])
def test_a_winner_goes_live_and_the_new_table_must_beat_it(
    coat, train, publish, store, admin, recommendation, promotion
):
    publish(train(120))
    let_win(store, "version 2")
    run = train(130, recommendation)
    for winner in 2, None:
        done = publish(run)
        assert (done["promotion"], done["live_version"], done["challenger"]) == (promotion, 2, 3)
        assert (done["winner"] and done["winner"]["version"]) == winner
    cited = next(entry for entry in admin.audit().entries if entry.action == "promote")
    assert cited.details.startswith("uplift +200.0%")
    assert not cited.forced

    assert "version 3 is withdrawn" in coat(f"rollback --run {run}").out
    assert (current_period(store).live_version, shares(store)) == (1, {"live": 1})


def test_only_force_puts_a_run_over_its_winner_and_one_rollback_undoes_both(coat, train, publish, store):
    publish(train(120))
    let_win(store, "version 2")
    publish(run := train(130, "promote"))
    assert "not promoted" in coat(f"publish {run} --promote").out
    assert "now live" in coat(f"publish {run} --promote --force --reason sure").out
    coat(f"rollback --run {run}")
    assert current_period(store).live_version == 1
    assert "Nothing that this run made live" in coat(f"rollback --run {run}").err


def test_a_recommended_table_that_is_losing_its_trial_needs_force(coat, train, publish, store, admin):
    coat(f"publish {(run := train(120, 'promote'))}")
    coat("experiment start JFK-LAX --version 2 --share 0.25")
    sell(store, "live", 6, units=90)
    sell(store, "version 2", 2, units=30)
    assert "earns less than the live one: uplift -66.7%" in " ".join(coat("promote JFK-LAX --version 2").err.split())
    assert "its experiment shows that it earns less" in coat(f"publish {run} --promote").out
    assert publish(run)["promotion"] == "not_recommended"
    assert current_period(store).live_version == 1

    coat("promote JFK-LAX --version 2 --force --reason sure")
    cited = next(entry for entry in admin.audit().entries if entry.action == "promote")
    assert (cited.version, cited.forced, cited.details[:13]) == (2, True, "uplift -66.7%")


def test_a_table_that_lost_to_the_winner_does_not_come_back(train, publish, store):
    run = train(110, "promote")
    publish(run)
    publish(train(120))
    let_win(store, "version 3")
    for _ in range(2):
        assert publish(run)["challenge"] == "beaten"
        assert (current_period(store).live_version, shares(store)) == (3, {"live": 1})


def test_rolling_a_run_back_leaves_a_winner_that_someone_else_promoted(coat, train, publish, store):
    publish(train(120))
    let_win(store, "version 2")
    coat(f"publish {(run := train(130))}")
    assert "version 2 is now live" in coat("promote JFK-LAX --version 2").out
    assert "Nothing that this run made live" in coat(f"rollback --run {run}").err


def test_a_mistake_is_named_and_changes_no_price(coat, train, store):
    coat(VARY)
    before, run = current_period(store), train(120)
    for options, message in [
        ("--challenge 0.25", "Add --promote"),
        ("--promote --taper", "only with --challenge"),
        ("--promote --challenge 25", "such as 0.2"),
        ("--promote --challenge 0.25 --force --reason x", "Give one of them"),
        ("--promote --challenge 0.6", "Lower --challenge"),
    ]:
        assert message in coat(f"publish {run} {options}").err
    assert current_period(store) == before


def test_over_http_only_an_admin_starts_a_challenger(coat, train, backend, admin, store, monkeypatch):
    publisher, run = admin.create_token(TokenRequest(name="ci", role="publisher")).secret, train(120)
    with Service(backend) as service:
        monkeypatch.setenv("COAT_TOKEN", publisher)
        assert "admin" in coat(f"publish {run} --promote --challenge 0.25 --url {service.url}").err
        monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
        coat(f"publish {run} --promote --challenge 0.25 --taper --url {service.url}")
        assert shares(store) == {"live": 0.75, "version 2": 0.25}
        assert "withdrawn" in coat(f"rollback --run {run} --url {service.url}").out


def scaled_share(store):
    return pytest.approx(sum(Assignment(current_period(store)).shares[arm] for arm in SCALED))


def test_the_taper_waits_for_evidence_counts_a_run_once_and_stops_at_its_floor(coat, train, publish, store, admin):
    coat(VARY)
    for _ in range(2):
        assert publish(train(100), "--taper")["exploration"] is None
    settle(store)
    assert publish(train(100))["exploration"] is None
    for expected in 0.4, 0.2, 0.1, 0.1:
        run = train(100)
        publish(run, "--taper")
        publish(run, "--taper")
        assert scaled_share(store) == expected
        assert shares(store)["+10%"] == expected / 4
    assert any("settled run 3" in (entry.details or "") for entry in admin.audit().entries)


@pytest.mark.parametrize("sign", ["promotion", "alert", "better arm", "admin"])
def test_the_full_share_comes_back(coat, train, publish, store, monkeypatch, sign):
    coat(VARY)
    settle(store)
    for _ in range(2):
        publish(train(100), "--taper")
    assert scaled_share(store) == 0.2
    if sign == "alert":
        alerts = {("upgrade", "JFK-LAX"): [Alert(code="conversion", detail="", cause="", cure="")]}
        monkeypatch.setattr("coat_store.admin.fleet_alerts", lambda *_: (alerts, None))
    elif sign == "better arm":
        for _ in range(5):
            settle(store, **{"+10%": 10})
    elif sign == "admin":
        coat(VARY)
    publish(train(110, "promote" if sign == "promotion" else "keep"), "--taper")
    assert scaled_share(store) == 0.4
