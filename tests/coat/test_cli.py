import json
import os
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer

import coat
from coat.cli import app
from tests.coat.command import run_coat
from tests.policies import flat_policy


def test_the_version_is_that_of_the_distribution(capsys):
    assert run_coat(capsys, "--version") == (0, f"coat {version('coat-pricing')}\n", "")


def every_command(command, name="coat"):
    yield name
    for word, each in getattr(command, "commands", {}).items():
        yield from every_command(each, f"{name} {word}")


@pytest.mark.parametrize("name", list(every_command(typer.main.get_command(app))))
def test_the_help_of_each_command_has_an_example(capsys, name):
    result = run_coat(capsys, *name.split()[1:], "--help")
    assert result.code == 0
    assert name in result.out.partition("Example")[2]


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "coat", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"fastapi", "highspy", "numpy", "polars", "sqlalchemy", "xgboost"}


def test_output_is_utf8_whatever_the_code_page(admin):
    admin.publish(flat_policy(25, market="成田"))
    command = [sys.executable, "-m", "coat", "versions", "--json"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert json.loads(output)["markets"][0]["market"] == "成田"


def test_every_public_name_loads_and_no_other():
    assert [getattr(coat, name).__name__ for name in coat.__all__] == coat.__all__
    assert not hasattr(coat, "Matcher")
