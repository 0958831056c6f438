import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from coat_trainer.runs.folder import Run, read_run, write_run
from coat_trainer.runs.summary import Summary
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service
from tests.trainer.offers.logs import CONFIG, simulated_log

WORKFLOWS = {
    path.stem: YAML(typ="safe").load(path) for path in (Path(__file__).parents[2] / ".github/workflows").iterdir()
}
TRAIN = WORKFLOWS["train"]


def evaluate(expression, context):
    """The value of names and quoted texts joined by `||`, `&&` and `==`."""
    text = expression.removeprefix("${{").removesuffix("}}").strip()
    if "||" in text:
        return next(filter(None, (evaluate(term, context) for term in text.split("||"))), "")
    if "&&" in text:
        return all(evaluate(term, context) for term in text.split("&&"))
    if "==" in text:
        return len({evaluate(term, context) for term in text.split("==")}) == 1
    return text.strip("'") if text.startswith("'") else context.get(text, "")


def run_job(name, folder, context):
    """Run the job's scripts, but for the install, as a runner would; return its summary."""
    summary = folder / "summary.md"
    summary.write_text("")
    runner = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "GITHUB_RUN_ID": "7",
        "GITHUB_STEP_SUMMARY": str(summary),
    }
    for step in TRAIN["jobs"][name]["steps"]:
        if "run" in step and step["name"] != "Install":
            variables = {key: evaluate(value, context) for key, value in (TRAIN["env"] | step["env"]).items()}
            subprocess.run(["bash", "-e", "-c", step["run"]], cwd=folder, env=runner | variables, check=True)
    return summary.read_text()


def versions(service):
    markets = service.admin("GET", "policies").json()["markets"]
    return {each["market"]: (len(each["versions"]), each["live_version"]) for each in markets}


def test_only_the_second_job_changes_prices_and_what_it_cannot_promote_becomes_a_challenger(tmp_path):
    log = "week $(12); offers.csv"
    simulated_log(JFK=300).with_columns(chance=1 / 9).write_csv(tmp_path / log)
    randomised = CONFIG.replace("[features]", 'propensity = "chance"\n[features]')
    (tmp_path / "coat.toml").write_text(randomised + "[rules]\nmax_rules = 1\n[prices]\ndefault = 50")
    with Service({}) as service:
        publisher = service.admin("POST", "tokens", json={"name": "ci", "role": "publisher"}).json()["secret"]
        context = {"vars.COAT_URL": service.url, "inputs.log": log, "secrets.COAT_PUBLISHER_TOKEN": publisher}

        assert run_job("train", tmp_path, context).count("Nothing is live.") == 2
        assert (tmp_path / "run" / "report.html").is_file()
        assert versions(service) == {"JFK": (1, None), "*": (1, None)}

        approved = {"vars.COAT_URL": service.url, "secrets.COAT_ADMIN_TOKEN": ADMIN_TOKEN}
        run_job("promote", tmp_path, approved)
        assert versions(service) == {"JFK": (1, 1), "*": (1, 1)}

        shutil.rmtree(tmp_path / "run")
        assert "Version 1: No booking with known values changes price." in run_job("train", tmp_path, context)
        evidence = next(each for each in read_run(tmp_path / "run").policies if each.market == "JFK").evidence
        assert evidence.live.changed == 0

        shutil.rmtree(tmp_path / "run")
        unproven = flat_policy(100, market="JFK", evidence=evidence)
        write_run(Run((unproven,), Summary(markets=())), tmp_path / "run")
        run_job("promote", tmp_path, approved)
        [tried] = service.admin("GET", "experiments/results").json()["markets"]
        assert {arm["arm"]: arm["share"] for arm in tried["arms"]} == {"live": 0.75, "version 3": 0.25}

        shutil.rmtree(tmp_path / "run")
        (tmp_path / "bag.toml").write_text(f'product = "bag"\n{CONFIG}[rules]\nmax_rules = 1')
        assert "Nothing is live." in run_job("train", tmp_path, context | {"inputs.config": "bag.toml"})
        assert {each["product"] for each in service.admin("GET", "policies").json()["markets"]} == {"upgrade", "bag"}


@pytest.mark.parametrize(
    ("event", "given", "promotes"),
    [
        ("schedule", {}, False),
        ("schedule", {"vars.COAT_PROMOTE": "false"}, False),
        ("schedule", {"vars.COAT_PROMOTE": "true"}, True),
        ("workflow_dispatch", {}, False),
        ("workflow_dispatch", {"vars.COAT_PROMOTE": "true"}, False),
        ("workflow_dispatch", {"inputs.promote": True}, True),
    ],
)
def test_prices_change_only_on_request(event, given, promotes):
    inputs = TRAIN["on"]["workflow_dispatch"]["inputs"] if event == "workflow_dispatch" else {}
    defaults = {f"inputs.{name}": each.get("default") for name, each in inputs.items()}
    assert bool(evaluate(TRAIN["jobs"]["promote"]["if"], defaults | given | {"github.event_name": event})) == promotes


def test_a_product_waits_for_and_cancels_only_its_own_runs():
    def groups(context):
        written = (TRAIN["jobs"]["train"]["concurrency"], TRAIN["jobs"]["promote"]["concurrency"]["group"])
        return {re.sub(r"\$\{\{.*?}}", lambda found: evaluate(found[0], context), group) for group in written}

    assert groups({}) == groups({"inputs.config": "coat.toml"})
    assert groups({}).isdisjoint(groups({"inputs.config": "bag.toml"}))


def test_a_public_repository_trains_nothing(tmp_path, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        run_job("train", tmp_path, {"github.event.repository.visibility": "public"})
    assert "Run it in a private repository." in capfd.readouterr().err


def test_no_script_has_a_value_pasted_into_it():
    jobs = [job for workflow in WORKFLOWS.values() for job in workflow["jobs"].values()]
    assert not [step for job in jobs for step in job["steps"] if "${{" in step.get("run", "")]


def test_only_a_job_behind_an_environment_has_the_admin_token():
    assert [job.get("environment") for job in TRAIN["jobs"].values() if "ADMIN_TOKEN" in str(job)] == ["production"]
