import json
import shlex

import pytest

from coat_store.policy.evidence import Provenance
from coat_store.versions.records import Promotion, TokenRequest
from tests.coat.command import run_coat
from tests.policies import flat_policy, make_policy
from tests.servers import ADMIN_TOKEN, Service

CONFIG = {"prices": {"step": 5, "ceiling": 140}, "limits": [{"metric": "price_increases", "max": 0.2}]}

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)


@pytest.fixture
def coat(admin, capsys):
    """Runs a command line. JFK-LAX has $140, $90 and $60 live, and a version 2. The catch-all is live too."""
    for policy in make_policy(provenance=Provenance(software="tests", config=CONFIG)), flat_policy(25, market="*"):
        admin.publish(policy)
        admin.promote(Promotion(market=policy.market))
    admin.publish(flat_policy(80))
    return lambda line: run_coat(capsys, *shlex.split(line))


def test_start_shows_each_arms_share_and_prices_and_the_limits_that_it_may_exceed(coat):
    lines = coat("experiment start jfk-lax --version 2 --vary 0.2").out.splitlines()
    assert lines[:8] == [
        "JFK-LAX (upgrade): the experiment is started.",
        "  Arm         Units  Markups in USD",
        "  live          40%  60.00 to 140.00, by the rules of version 1",
        "  version 2     20%  80.00, by the rules of version 2",
        "  -20%          10%  50.00 to 115.00, 3 of 3 rules down by 10.00 to 25.00",
        "  -10%          10%  55.00 to 130.00, 3 of 3 rules down by 5.00 to 10.00",
        "  +10%          10%  65.00 to 140.00, 2 of 3 rules up by 5.00",
        "  +20%          10%  70.00 to 140.00, 2 of 3 rules up by 10.00 to 15.00",
    ]
    assert "-20%, -10%, +10%, +20% may exceed this limit on shares of bookings: limits" in lines[8]


def test_live_versions_and_audit_show_the_experiment(coat):
    coat("experiment start JFK-LAX --share 0.25 --max-loss 0.05 --reason Trial")
    arms = "live on 75%, version 2 on 25%; max loss 5%"
    assert f"  Experiment: {arms}" in coat("live").out
    assert "2  arm " in coat("versions JFK-LAX").out
    assert f"in JFK-LAX (upgrade): Started an experiment, [{arms}], 'Trial'" in coat("audit").out
    assert "is stopped" in coat("experiment stop JFK-LAX").out
    assert coat("experiment stop JFK-LAX").out == "No experiment was running.\n"


def test_bad_requests_are_refused_with_the_cure(coat):
    for arguments, code, cure in [
        ("--vary 0.2", 2, "either a market or all markets (--all)"),
        ("JFK-LAX --all --vary 0.2", 2, "either a market or all markets (--all)"),
        ("JFK-LAX --vary 20", 2, "such as 0.2 for 20%"),
        ("JFK-LAX --vary nan", 2, "vary"),
        ("JFK-LAX --share -0.1", 2, "share"),
        ("JFK-LAX --share 0.2 --max-loss 1", 2, 'or "off"'),
        ("JFK-LAX --share 0.2 --max-loss 0", 2, 'or "off"'),
        ("--all --vary 0.2 --product bag", 2, 'No policy is live for product "bag"'),
        ("JFK-LAX --vary 0.01", 1, "prices.step has no other price that near"),
        ("--all --vary 0.0001", 1, "No market can take part"),
    ]:
        refused = coat(f"experiment start {arguments}")
        assert (refused.code, cure in refused.err) == (code, True), refused


def test_an_admin_and_nobody_else_starts_every_market_through_the_service(coat, admin, backend, monkeypatch):
    publisher = admin.create_token(TokenRequest(name="ci", role="publisher")).secret
    monkeypatch.setenv("no_proxy", "*")
    with Service(backend) as service:
        start = f"experiment start --all --vary 0.2 --json --url {service.url}"
        monkeypatch.setenv("COAT_TOKEN", publisher)
        assert "admin" in coat(start).err
        monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
        started = json.loads(coat(start).out)
        quote = service.quote(unit="XX100/2026-03-14", context={"days_to_departure": 30}).json()
    catch_all, market = started["markets"]
    assert catch_all["market"] == "*"
    assert market["outcome"] == catch_all["outcome"] == "started"
    assert quote["markup"] == market["markups"][quote["arm"]][3]


@pytest.mark.parametrize(
    ("flag", "limit", "sentence"), [("", "10%", "over 10% less"), ("--max-loss off", "off", "guard is off")]
)
def test_the_loss_limit_in_force_is_shown_and_outlasts_a_change(coat, flag, limit, sentence):
    assert sentence in coat(f"experiment start JFK-LAX --share 0.25 {flag}").out
    coat("experiment start JFK-LAX --share 0.3")
    assert f"max loss {limit}" in coat("versions").out
    assert sentence in coat("experiment plan JFK-LAX").out
    assert sentence in coat("experiment results").out
