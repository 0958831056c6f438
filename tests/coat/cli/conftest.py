import pytest

from tests.coat.command import run_coat


@pytest.fixture
def init(capsys, tmp_path, monkeypatch):
    """Runs `coat init` on a log, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(log, *flags):
        log.write_csv("log.csv")
        return run_coat(capsys, "init", "log.csv", *flags)

    return run
