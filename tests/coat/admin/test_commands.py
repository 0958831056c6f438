import json
import shlex

import pytest

from coat.cli import main
from coat_store.policy.evidence import Evidence
from coat_trainer.runs.folder import Run, write_run
from coat_trainer.runs.summary import Summary
from tests.policies import flat_policy, make_policy
from tests.servers import ADMIN_TOKEN, Redis, Service

KEEP = Evidence(rows=100, objective=1, bound=1, uplift=None, recommendation="keep")


@pytest.fixture
def run_command(tmp_path, monkeypatch, capsys):
    """Runs a command line beside two runs, `first` and `second`; returns what it printed."""
    monkeypatch.chdir(tmp_path)
    first = (make_policy(), flat_policy(70, market="BOS/SFO", evidence=KEEP), flat_policy(25, market="*"))
    write_run(Run(first, Summary(markets=())), tmp_path / "first")
    write_run(Run((flat_policy(80),), Summary(markets=())), tmp_path / "second")

    def run(line, exit_code=0):
        monkeypatch.setattr("sys.argv", ["coat", *shlex.split(line)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert ending.value.code == exit_code, printed
        return printed.err if exit_code else printed.out

    return run


@pytest.fixture
def coat(backend, run_command, monkeypatch):
    """Opens SQLite itself, and reaches Postgres through a service. test_connection.py compares the two ways."""
    if "COAT_REDIS_URL" not in backend:
        yield run_command
        return
    with Service(backend) as service:
        monkeypatch.setenv("COAT_DATABASE_URL", "not to be used")
        monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
        yield lambda line, exit_code=0: run_command(f"{line} --url {service.url}", exit_code)


def live_versions(coat):
    return {each["market"]: each["live_version"] for each in json.loads(coat("versions --json"))["markets"]}


def test_two_weeks_of_an_analyst(coat):
    assert "BOS/SFO (upgrade): version 1 published, not promoted: its evidence" in coat("publish first --promote")
    assert live_versions(coat) == {"JFK-LAX": 1, "BOS/SFO": None, "*": None}
    assert "--force --reason" in coat("promote BOS/SFO", exit_code=1)
    again = json.loads(coat("publish first --promote --force --reason Pilot --json"))["policies"]
    assert [each["promotion"] for each in again] == ["already_live", "promoted", "promoted"]

    coat("publish second")
    assert live_versions(coat) == {"JFK-LAX": 1, "BOS/SFO": 1, "*": 1}
    assert coat("promote jfk-lax") == "JFK-LAX (upgrade): version 2 is now live, in place of version 1.\n"
    assert "2  live" in coat("versions jfk-lax")
    assert json.loads(coat("rollback JFK-LAX --json"))["version"] == 1
    assert "$140" in coat("show JFK-LAX")
    assert "$80" in coat("show JFK-LAX --version 2")


def test_each_mistake_gets_one_message_and_changes_nothing(coat):
    coat("publish first --promote")
    before = coat("versions --json")
    for line, exit_code, message in [
        ("promote JFK-LAX --version 9", 2, "has no version 9"),
        ("promote JFK-LAX --version 0", 2, "version: "),
        ("promote nowhere", 2, 'Nothing is published for market "nowhere"'),
        ("show JFK-LAX --product bags", 2, 'product "bags"'),
        ("show ''", 2, "market: "),
        ("versions nowhere", 2, "Nothing is published"),
        ("rollback JFK-LAX", 1, "no earlier live version"),
        ("publish second --promote --force", 2, "needs a reason"),
        (f"publish second --promote --reason {'x' * 2001}", 2, "reason: "),
        ("publish third", 2, "not a run"),
    ]:
        [printed] = coat(line, exit_code).splitlines()
        assert message in printed
    assert coat("versions --json") == before


def test_the_default_store_is_a_file_in_the_working_folder(run_command, tmp_path):
    run_command("publish second")
    assert (tmp_path / "coat.db").is_file()


def test_trouble_with_the_service_names_the_cure(run_command, monkeypatch):
    with Service({}) as service:
        line = f"versions --url {service.url}"
        assert "COAT_TOKEN" in run_command(line, exit_code=2)
        monkeypatch.setenv("COAT_TOKEN", "wrong")
        assert "refused the token" in run_command(line, exit_code=2)
        assert "not an HTTP address" in run_command("versions --url nonsense", exit_code=2)
        service.stop()
        assert "did not answer" in run_command(line, exit_code=1)


def test_a_candidate_is_compared_shadowed_promoted_and_rolled_back(coat):
    coat("publish first --promote")
    coat("promote *")
    coat("publish second")
    assert "  days to departure 7 and over: $60 to $80 (33.3%)" in coat("diff JFK-LAX").splitlines()
    assert "version 2 is in shadow" in coat("shadow start JFK-LAX")
    assert "2  shadow" in coat("versions JFK-LAX")
    assert json.loads(coat("shadow results JFK-LAX --json"))["shadow_version"] == 2
    assert "version 2 is no longer in shadow" in coat("shadow stop JFK-LAX")
    assert "not what was expected" in coat("promote JFK-LAX --expect-live 0", exit_code=1)
    coat("promote JFK-LAX --expect-live 1")
    assert "no version is now live, in place of version 2" in coat("retire JFK-LAX --reason Closed")
    assert "in JFK-LAX (upgrade): Retired version 2, 'Closed'" in coat("audit --limit 1")
    coat("rollback JFK-LAX")
    assert "JFK-LAX (upgrade): version 2, since" in coat("live")
    assert coat("live --at 2001-01-01") == "Nothing was live.\n"

    coat("rollback --run second")
    assert live_versions(coat) == {"JFK-LAX": 1, "BOS/SFO": None, "*": 1}
    assert "Nothing that this run made live" in coat("rollback --run second", exit_code=1)
    coat("rollback --run first")
    assert set(live_versions(coat).values()) == {None}
    assert "either a market" in coat("rollback", exit_code=2)
    assert "years 1 to 9999" in coat("live --at 0001-01-01T00:00+05:00", exit_code=2)


def test_rolling_back_a_run_leaves_what_was_live_before_it(coat, tmp_path, monkeypatch):
    monkeypatch.setattr("coat.admin.release.MAX_AUDIT_PAGE", 1)
    third = (flat_policy(80), flat_policy(60, market="NEW"), flat_policy(25, market="*"))
    write_run(Run(third, Summary(markets=())), tmp_path / "third")
    coat("publish first --promote")
    coat("promote *")
    assert "* (upgrade): version 1 was already published, already live" in coat("publish third --promote")
    coat("rollback --run third")
    assert live_versions(coat) == {"JFK-LAX": 1, "BOS/SFO": None, "NEW": None, "*": 1}
    assert "Nothing that this run made live" in coat("rollback --run third", exit_code=1)


def test_a_token_is_made_listed_and_revoked(coat):
    secret = coat("token create engine --role quote").strip()
    assert secret.startswith("coat_")
    assert secret not in coat("token list --json") + coat("audit --json")
    coat("token revoke engine")
    assert ", revoked " in coat("token list")
    assert "is taken" in coat("token create engine --role admin", exit_code=1)


@pytest.mark.parametrize("url", ["redis://127.0.0.1:{}/0?ssl=true", "redis://127.0.0.1:{}?db=x", "127.0.0.1:{}"])
def test_a_bad_redis_url_is_refused_before_a_token_is_stored(run_command, monkeypatch, url):
    with Redis() as redis:
        monkeypatch.setenv("COAT_REDIS_URL", url.format(redis.port))
        assert "COAT_REDIS_URL" in run_command("token create engine --role quote", exit_code=2)
        monkeypatch.setenv("COAT_REDIS_URL", redis.url.replace("redis:", "rediss:"))  # Well formed, and unusable.
        assert run_command("token create engine --role quote").startswith("coat_")
