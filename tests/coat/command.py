"""Running the `coat` command as a user would."""

import shlex
import sys
from typing import NamedTuple

import pytest

from coat.cli import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


def run_coat(capsys, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["coat", *map(str, arguments)])
        with pytest.raises(SystemExit) as raised:
            main()
    return Result(raised.value.code, *capsys.readouterr())


def output_of(capsys, line):
    """What a command line prints. It must succeed."""
    result = run_coat(capsys, *shlex.split(line))
    assert result.code == 0, result.err
    return result.out
