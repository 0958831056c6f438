"""What each release since 0.1.0 stored of dates, costs and experiments opens whole. `keep_format_2.py` wrote it."""

import json
import shutil
from decimal import Decimal

import pytest

import coat
from tests.coat.command import run_coat
from tests.releases import test_releases
from tests.releases.test_releases import assert_same_table, narrowed, read
from tests.servers import Service

RELEASES = [folder for folder in test_releases.RELEASES if folder.name != "0.1.0"]
OF_THE_PRESENT = {"counted_until", "settled", "comparison", "alerts", "default_share"}
"""The keys of an answer that depend on when it is asked for."""

restored = test_releases.restored


def lasting(answer):
    """The part of an answer that is the same on any later day, with room for another processor's rounding."""
    if isinstance(answer, dict):
        # An uplift's history gains a point for today.
        kept = {key: each[:1] if key == "history" else each for key, each in answer.items()}
        return {key: lasting(each) for key, each in kept.items() if key not in OF_THE_PRESENT}
    if isinstance(answer, list):
        return list(map(lasting, answer))
    return pytest.approx(answer) if isinstance(answer, float) else answer


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def do(request, tmp_path, monkeypatch, capsys):
    """Runs a command, which must succeed, in a copy of a release's subfolder."""
    folder = request.param / "format-2"
    assert folder.is_dir(), f"Delete {request.param}, and write it with `python -m tests.keep_release`."
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "release"))

    def do(line):
        result = run_coat(capsys, *line.split())
        assert result.code == 0, result.err
        return result.out

    return do


def test_a_run_opens_whole_and_it_and_its_rule_table_price_as_they_did(do):
    run = coat.read_run("run")
    [policy] = run.policies
    kept = [read("run/summary.json"), read("run/policies/001-jfk-lax.json")]
    assert narrowed([each.model_dump(mode="json") for each in (run.summary, policy)], kept) == kept
    assert policy.format == 2
    assert all([policy.derived, policy.cost, policy.evidence.fairness, policy.evidence.live])
    assert {rule.markup % 10 for rule in policy.rules} == {9}
    do("import run-rules.csv --config coat.toml --out again")
    for name in ("run", "again"):
        do(f"price {name} bookings.csv --out priced.csv")
        assert_same_table("priced.csv", "run-priced.csv")


def test_a_database_holds_its_totals_and_its_experiment_and_can_be_changed(do, restored):
    folder, url = restored
    if url.startswith("postgres"):
        do("migrate")
    kept = read(folder / "answers.json")
    [market] = kept["said"]["monitor"]["markets"]
    assert market["quotes"] > market["offers"] > market["refunds"] > market["without_cost"] > 0
    assert len(market["days"]) >= 3
    (folder / "offers.csv").rename("exported.csv")
    said = {name: json.loads(do(f"{line} --json")) for name, line in kept["questions"].items()}
    assert narrowed(lasting(said), lasting(kept["said"])) == lasting(kept["said"])
    assert_same_table(folder / "offers.csv", "exported.csv")
    for name in ("live", "run"):
        assert [each["new"] for each in json.loads(do(f"publish {name} --json"))["policies"]] == [False]
    do("promote JFK-LAX --version 2 --force --reason Trial")
    assert len(json.loads(do("experiment stop JFK-LAX --json"))["markets"]) == 1


def test_a_service_keeps_each_unit_in_its_arm_and_counts_the_unwritten_quotes(do, restored):
    folder, url = restored
    kept = read(folder / "answers.json")
    assert {quote["answer"]["arm"] for quote in kept["quotes"]} > {"live", "version 2"}
    with Service({"COAT_DATABASE_URL": url, "COAT_STATE_DIR": str((folder / "state").resolve())}) as service:
        for quote in kept["quotes"]:
            assert narrowed(service.quote(**quote["request"]).json(), quote["answer"]) == quote["answer"]
    then, now = (
        results["markets"][0]["arms"][0]
        for results in (kept["said"]["results"], json.loads(do(f"{kept['questions']['results']} --json")))
    )
    # The spill has two new units of the live arm. One bought two at 123.45, which cost 20 each. The other was refunded.
    gained = {key: Decimal(now[key]) - Decimal(then[key]) for key in ("sales", "revenue", "margin")}
    assert gained == {"sales": 1, "revenue": Decimal("246.90"), "margin": Decimal("206.90")}
