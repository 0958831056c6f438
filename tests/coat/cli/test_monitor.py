import json
import re
from pathlib import Path
from typing import get_args

import pytest

from coat_service.observability.metrics import GAUGES
from coat_store.monitoring.records import AlertCode
from coat_store.versions.records import Promotion
from tests.coat.command import run_coat
from tests.evidence import evidenced_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import ADMIN_TOKEN, Service, eventually

pytestmark = pytest.mark.parametrize("backend", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def _traded(admin, store):
    admin.publish(evidenced_policy())
    admin.promote(Promotion(market="JFK-LAX"))
    log_quotes(store, [make_entry() for _ in range(3)], accepted=True)


def break_a_key(store):
    log_quotes(store, [make_entry(rule=None, key_faults='{"missing":["fare_class"]}') for _ in range(2500)])


def test_check_fails_only_with_an_alert(capsys, store):
    code, out, _ = run_coat(capsys, "monitor", "--check", "--json")
    assert (code, json.loads(out)["markets"][0]["revenue"]) == (0, "420.00")
    break_a_key(store)
    code, out, _ = run_coat(capsys, "monitor", "JFK-LAX", "--check")
    assert (code, run_coat(capsys, "monitor").code) == (1, 0)
    assert re.search(r"JFK-LAX \(upgrade\) +2,503 +2,503 +3 +420.00 USD", out)
    assert 'Missing keys: "fare_class"' in out


@pytest.mark.parametrize(
    "arguments", [["--since", "soon"], ["--since", "2026-03-02", "--until", "2026-03-01"], ["--wait-hours", "nan"]]
)
def test_bad_options_are_usage_errors(capsys, arguments):
    assert run_coat(capsys, "monitor", *arguments).code == 2


def test_a_service_gives_the_same_alert_over_http_and_as_a_metric(capsys, store, backend, monkeypatch):
    break_a_key(store)
    local = json.loads(run_coat(capsys, "monitor", "--json", "--since", "2020-01-01").out)
    with Service(backend) as service:
        monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
        remote = run_coat(capsys, "monitor", "--json", "--since", "2020-01-01", "--url", service.url)
        series = 'coat_alert{code="default_share",market="JFK-LAX",product="upgrade"} 1.0'
        eventually(lambda: series in service.http.get("/metrics").text)
    assert json.loads(remote.out)["markets"] == local["markets"]


def test_the_example_rules_cover_every_alert_and_name_real_metrics():
    rules = (Path(__file__).parents[3] / "examples/prometheus-rules.yml").read_text()
    assert set(re.findall(r'code="(\w+)"', rules)) == set(get_args(AlertCode))
    assert set(re.findall(r"\bcoat_(\w+)", rules)) <= GAUGES.keys()
