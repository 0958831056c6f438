import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

from tests.servers import Server

ROOT = Path(__file__).parents[2]


def instructions(root=""):
    """The Dockerfile's (keyword, arguments) pairs, with the image's folders moved under `root`."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    text = re.sub("/opt/coat|/var/lib/coat|/src", lambda folder: f"{root}{folder[0]}", text)
    return [tuple(line.split(maxsplit=1)) for line in text.splitlines() if line and not line.startswith("#")]


class Container(Server):
    """The image's default command and health check, on a free port of the loopback address."""

    def __init__(self, image, environment):
        super().__init__(env=environment)
        self._image, self._environment = image, environment

    def command(self):
        return self._local(self._image["ENTRYPOINT"]) + self._local(self._image["CMD"])

    def answers(self):
        check = self._local(self._image["HEALTHCHECK"].partition("CMD")[2])
        return subprocess.run(check, env=self._environment, cwd=self.folder, capture_output=True).returncode == 0

    def _local(self, command):
        return json.loads(command.replace("0.0.0.0", "127.0.0.1").replace(self._image["EXPOSE"], str(self.port)))


def build(steps):
    """Follow the first stage."""
    # Compiling every module ahead would take most of the test's time.
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PIP_COMPILE": "0"}
    for keyword, arguments in steps[1:]:
        if keyword == "FROM":
            return
        if keyword == "RUN":
            subprocess.run(re.sub(r"^--mount=\S+", "", arguments), shell=True, check=True, env=environment)
            continue
        assert keyword == "COPY"
        *sources, target = arguments.split()
        Path(target).mkdir(parents=True, exist_ok=True)
        for source in (ROOT / name for name in sources):
            if source.is_dir():
                shutil.copytree(source, target, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(source, target)


@pytest.mark.install
def test_the_dockerfiles_commands_give_a_healthy_service_with_locked_packages_and_no_dev_tools(tmp_path):
    steps = instructions(tmp_path)
    build(steps)
    image = dict(steps)
    environment = dict(pair.split("=") for pair in image["ENV"].replace("$PATH", os.defpath).split())

    listed = subprocess.check_output(["pip", "list", "--format", "freeze"], env=environment, text=True)
    installed = set(listed.lower().replace("_", "-").split())
    unlocked = installed - set((ROOT / "requirements.lock").read_text().split())
    assert {pin.partition("==")[0] for pin in unlocked} <= {"coat-pricing", "pip", "setuptools"}
    assert not {pin.partition("==")[0] for pin in installed} & {"mypy", "pandas", "playwright", "pytest", "ruff"}
    subprocess.run(["python", "-c", "import coat; coat.train"], env=environment, cwd=tmp_path, check=True)

    with Container(image, environment) as container:
        refused = httpx.post(f"http://127.0.0.1:{container.port}/v1/admin/promotions", json={}, trust_env=False)
        assert refused.status_code == 401
        container.stop()
        assert not container.answers()
    assert any(Path(environment["COAT_STATE_DIR"]).iterdir())


def test_the_build_context_is_exactly_what_the_dockerfile_copies():
    copies = [arguments.split() for keyword, arguments in instructions() if keyword == "COPY"]
    copied = {source for copy in copies if not copy[0].startswith("--from") for source in copy[:-1]}
    assert copied == set(re.findall("^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))


def test_compose_refuses_to_start_without_each_secret():
    services = YAML(typ="safe").load(ROOT / "compose.yaml")["services"]
    variables = set(re.findall(r"\$\{(\w+)(..)", json.dumps(services)))
    assert variables == {(name, ":?") for name in ("COAT_ADMIN_TOKEN", "POSTGRES_PASSWORD", "REDIS_PASSWORD")}
