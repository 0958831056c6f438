import json

import pytest

from coat_store.versions.records import Promotion, Promotions
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.policies import flat_policy


@pytest.fixture
def coat(admin, capsys):
    for policy in (evidenced_policy(), flat_policy(120), flat_policy(80, market="BOS-SFO")):
        admin.publish(policy)
    admin.promote_batch(
        Promotions(promotions=[Promotion(market=market, version=1, force=True) for market in ("JFK-LAX", "BOS-SFO")])
    )
    return lambda line: run_coat(capsys, "experiment", *line.split())


def test_the_plan_gives_money_time_and_its_assumptions(coat):
    line = "plan JFK-LAX --vary 0.2 --lift 0.2 --offers-per-week 20000 --offers-per-unit 30"
    (plan,), text = json.loads(coat(f"{line} --json").out)["markets"], coat(line).out
    assert f"${float(plan['worst_cost']['per_week']):,.0f} a week" in text
    assert f"+20% on 10% of units: about {plan['arms'][-1]['days_needed'] / 7:.0f} weeks" in text
    assert "assumes 30 offers a unit" in text


def test_a_start_prints_the_plan_too(coat):
    text = coat("start JFK-LAX --version 2").out
    assert text.index("is started") < text.index("no traffic yet") < text.index("To find a lift of 7%")
