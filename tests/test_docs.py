"""The manual against the code: its examples run, its links lead somewhere, and its reference leaves nothing out."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import polars as pl
import pytest

import coat
from tests.releases.interface import commands, config_keys, settings
from tests.servers import PLAIN_HTTP, Server

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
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
    """The one training that both pages ask for: its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("trained")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder, shell(TRAIN, folder)


def run_examples(examples, folder):
    """Runs shell examples in order, on a free port and with seeded experiments, and returns what they printed."""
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


def follow(page, trained, folder):
    """Runs the page's shell examples, and checks the rules and the quote that it shows."""
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    trained_folder, printed = trained
    shutil.copytree(trained_folder, folder, dirs_exist_ok=True)
    # `make test` is what runs this test.
    examples = [block for block in blocks(page, "sh") if not block.startswith("make ")]
    assert f"{TRAIN}\n" in examples
    output = run_examples([example.replace(TRAIN, "") for example in examples], folder)

    (table,), (quote,) = blocks(page, "text"), blocks(page, "json")
    shown = re.findall(r"Recommendation: \w+|\d\. .*: \$\d+$", table, re.MULTILINE)
    assert len(shown) > 1
    assert [line for line in shown if line not in printed] == []
    assert json.loads(re.search(r'\{"quote_id".*?\}', output)[0]) | {"quote_id": "..."} == json.loads(quote)
    return output


def test_the_readme_works_as_written(trained, tmp_path):
    follow(README, trained, tmp_path)


def test_the_tutorial_works_as_written(trained, tmp_path):
    output = follow(TUTORIAL, trained, tmp_path)
    assert (tmp_path / "examples/offers.csv").read_text().startswith(blocks(TUTORIAL, "csv")[0])
    assert (tmp_path / "edited.csv").read_text("utf-8") != (tmp_path / "rules.csv").read_text("utf-8")
    assert "Trial over" in output
    assert pl.read_csv(tmp_path / "logs/next-week.csv").select("market", "markup").rows() == [("JFK-LAX", 150)]


def test_the_first_experiment_leads_from_a_fixed_table_to_a_proven_gain(tmp_path):
    page = ROOT / "docs/first-experiment.md"
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    output = run_examples(blocks(page, "sh"), tmp_path)
    assert blocks(page, "csv") == [(tmp_path / "examples/first-experiment/today.csv").read_text()]
    assert blocks(page, "text")[0] in output
    assert re.search(r"promote JFK-LAX \(seat\), version 2, was 1, \[.+\]", output), output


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
    source = [
        file for package in ("coat", "policy_store", "service", "trainer") for file in (ROOT / package).rglob("*.py")
    ]
    spelled_out = {name for file in source for name in re.findall(r"COAT_[A-Z_]+", file.read_text("utf-8"))}
    assert spelled_out.union(settings()) - set(re.findall(r"COAT_[A-Z_]+", MANUAL)) == set()
