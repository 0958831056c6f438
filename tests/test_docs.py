"""The manual against the code: its examples run, its links lead somewhere, and its reference leaves nothing out."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import httpx
import polars as pl
import pytest

import coat
from coat_store.policy.descriptions import objections_in_words
from coat_store.policy.evidence import Objection
from coat_store.workflows.promotion import PromotionOutcome
from coat_store.workflows.release.records import ChallengeOutcome
from coat_trainer.simulation.logs import draw_log
from coat_trainer.simulation.worlds import WORLDS
from tests.releases.interface import commands, config_keys, settings
from tests.servers import PLAIN_HTTP, Server

ROOT = Path(__file__).parents[1]
README, TUTORIAL, TRAINING = ROOT / "README.md", ROOT / "docs/tutorial.md", ROOT / "docs/training.md"
RULE_TABLES, PROMOTION = ROOT / "docs/rule-tables.md", ROOT / "docs/promotion.md"
SOURCE = [file for package in ("coat", "policy_store", "service", "trainer") for file in (ROOT / package).rglob("*.py")]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
TRAIN = "coat train examples/offers.csv --config examples/coat.toml --out run"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [body for kind, body in FENCE.findall(page.read_text("utf-8")) if kind == language]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}


def shell(command, folder):
    done = subprocess.run(["sh", "-ec", command], cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


class SecondTerminal(Server):
    """Runs a page's `coat serve` line in the reader's folder."""

    def __init__(self, folder):
        super().__init__(env=environment())
        self.reader_folder, self.line = folder, None

    def command(self):
        return ["sh", "-ec", f'cd "$1"; exec {self.line}', "sh", self.reader_folder]

    def answers(self):
        return httpx.get(f"http://127.0.0.1:{self.port}/readyz", **PLAIN_HTTP).is_success


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The one training that several pages ask for: its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("trained")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder, shell(TRAIN, folder)


def run_examples(examples, folder):
    """Runs shell examples in order, on a free port and with seeded experiments, and returns what they printed."""
    if any("curl " in example for example in examples) and not shutil.which("curl"):
        pytest.skip("curl is not installed")
    terminal, output = SecondTerminal(folder), ""
    with ExitStack() as stack:
        for example in examples:
            seeded = example.replace("coat experiment start", "coat experiment start --seed 0")
            commands, serve, flags = seeded.replace("8000", str(terminal.port)).partition("coat serve")
            # The reader keeps one terminal, and so its variables.
            output += shell(f"touch variables; . ./variables\n{commands}\nexport -p > variables", folder)
            if serve:
                terminal.line = serve + flags.removesuffix("&\n")
                stack.enter_context(terminal)
    return output


def follow_after_training(page, trained, folder):
    """Runs the page's shell examples but for the shared training, and checks the verdict and rules that it shows."""
    trained_folder, printed = trained
    shutil.copytree(trained_folder, folder, dirs_exist_ok=True)
    # `make test` is what runs this test.
    examples = [block for block in blocks(page, "sh") if not block.startswith("make ")]
    examples.remove(f"{TRAIN}\n")
    (table,) = blocks(page, "text")
    shown = re.findall(r"Recommendation: \w+|\d\. .*: \$\d+$", table, re.MULTILINE)
    assert len(shown) > 1
    assert [line for line in shown if line not in printed] == []
    return run_examples(examples, folder)


def first_quote(output):
    return json.loads(re.search(r'\{"quote_id".*?\}', output)[0]) | {"quote_id": "..."}


def test_the_readme_works_as_written(trained, tmp_path):
    output = follow_after_training(README, trained, tmp_path)
    assert [first_quote(output)] == [json.loads(block) for block in blocks(README, "json")]


def test_the_tutorial_leads_from_a_fixed_table_to_a_proven_gain(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    output = run_examples(blocks(TUTORIAL, "sh"), tmp_path)
    (arms,) = blocks(TUTORIAL, "text")
    (march,) = (policy for policy in coat.read_run(tmp_path / "march").policies if policy.market == "JFK-LAX")
    outside_experiments = pl.read_csv(tmp_path / "log.csv").filter(pl.col("quote_unit").is_null())
    assert blocks(TUTORIAL, "csv") == [(tmp_path / "examples/first-experiment/today.csv").read_text()]
    assert [first_quote(output)] == [json.loads(block) for block in blocks(TUTORIAL, "json")]
    assert outside_experiments.select("market", "markup", "accepted").rows() == [("JFK-LAX", 50, 1)]
    assert arms in output
    assert march.rules[0].markup > 50
    assert march.rules[-1].markup < 40
    assert re.search(r"in JFK-LAX \(seat\): Promoted version 2 over 1, \[.+\]", output), output
    assert re.search(r"version \d is now live, in place of version \d.\n$", output), output


def test_the_training_page_works_as_written(trained, tmp_path):
    draw_log(WORLDS["segments"], 6_000, seed=1).write_csv(tmp_path / "later.csv")
    output = follow_after_training(TRAINING, trained, tmp_path)
    assert (tmp_path / "examples/offers.csv").read_text().startswith(blocks(TRAINING, "csv")[0])
    assert "JFK-LAX: ready." in output
    assert "JFK-LAX (upgrade): version 1 published, now live." in output
    assert "No change to the live table is worth making." in output
    assert "Uplift over the logged prices: +" in output


def test_the_rule_tables_page_works_as_written(trained, tmp_path):
    shutil.copytree(trained[0], tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "examples/offers.csv", tmp_path / "bookings.csv")
    (tmp_path / "rules.csv").write_text(blocks(RULE_TABLES, "csv")[0])
    run_examples(blocks(RULE_TABLES, "sh"), tmp_path)
    assert pl.read_csv(tmp_path / "live.csv")["markup"].to_list() == [140, 90, 110, 60, 50]
    assert (tmp_path / "priced.xlsx").exists()


def quoted_messages(page):
    """The words in double quotes in the first column of the page's tables."""
    first_cells = re.findall(r"^\| (.*?) \|", prose(page), re.MULTILINE)
    return [message for cell in first_cells for message in re.findall(r'"(.+?)"', cell)]


@pytest.mark.parametrize("page", [TRAINING, PROMOTION, ROOT / "docs/experiments.md"], ids=lambda page: page.name)
def test_every_message_that_a_page_explains_is_in_the_source(page):
    nodes = (node for file in SOURCE for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    literals = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert quoted_messages(page)
    assert [message for message in quoted_messages(page) if message not in literals] == []


def test_the_promotion_page_explains_every_way_to_be_held_back():
    on_sale = {"promoted", "already_live", "started"}
    codes = {*get_args(PromotionOutcome), *get_args(ChallengeOutcome)} - on_sale
    objections = {objections_in_words([objection]) for objection in get_args(Objection)}
    assert codes - set(re.findall(r"\(`(\w+)`\)", prose(PROMOTION))) == set()
    assert objections - set(quoted_messages(PROMOTION)) == set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", each)).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_resolves(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_manuals_first_page_lists_every_other():
    index = ROOT / "docs/index.md"
    assert [page.name for page in ROOT.glob("docs/*.md") if f"({page.name})" not in prose(index)] == [index.name]


def test_the_api_reference_has_every_public_name():
    assert sorted(re.findall(r"^::: coat\.(\w+)", prose(ROOT / "docs/api.md"), re.MULTILINE)) == coat.__all__


def test_the_command_reference_has_exactly_the_commands_and_their_flags():
    rows = re.findall(r"^\| `(coat(?: [a-z][a-z-]*)+)(.*)", prose(ROOT / "docs/commands.md"), re.MULTILINE)
    documented = {name: set(re.findall(r"--[a-z-]+", rest)) for name, rest in rows}
    groups = {name.rpartition(" ")[0] for name in commands()}
    assert documented == {name: set(flags) for name, flags in commands().items() if name not in groups}


def test_every_config_key_is_in_the_manual():
    keys = {key.rpartition(".")[2] for key in config_keys()}
    code = [*re.findall(r"`([^`\n]+)`", MANUAL), *(block for page in PAGES for block in blocks(page, "toml"))]
    assert {"max_rules", "date_order", "ratio"} <= keys
    assert keys - set(re.findall(r"\w+", " ".join(code))) == set()


def test_every_setting_is_in_the_manual():
    spelled_out = {name for file in SOURCE for name in re.findall(r"COAT_[A-Z_]+", file.read_text("utf-8"))}
    assert spelled_out.union(settings()) - set(re.findall(r"COAT_[A-Z_]+", MANUAL)) == set()
