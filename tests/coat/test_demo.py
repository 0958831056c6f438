import os
import re
import subprocess
import sys
from itertools import takewhile

import httpx
import pytest


def test_the_demo_tells_its_story_keeps_serving_and_leaves_nothing_behind(tmp_path):
    users_settings = {"COAT_DATABASE_URL": f"sqlite:///{tmp_path / 'precious.db'}", "COAT_QUOTE_AUTH": "token"}
    with subprocess.Popen(
        [sys.executable, "-m", "coat", "demo", "--serve"],
        cwd=tmp_path,
        env=os.environ | users_settings | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            story = "".join(takewhile(lambda line: not line.startswith("Try its routes"), demo.stdout))
            token = demo.stdout.readline().removeprefix("Admin token: ").strip()
            assert token, story
            url = "http://127.0.0.1:" + re.search(r"--port (\d+)", story)[1]
            audit = httpx.get(f"{url}/v1/admin/audit", headers={"Authorization": f"Bearer {token}"}, trust_env=False)
            console = httpx.get(re.search(r"console at (\S+)", story)[1], follow_redirects=True, trust_env=False)
        finally:
            demo.terminate()

    assert audit.status_code == 200
    assert "Sign in" in console.text
    assert "--vary 0.25 --vary-share 0.4" in story
    assert "--promote --challenge 0.25" in story
    promoted, rolled_back, again = re.findall(r"new route .*: markup ([\d.]+).*version (\d)", story)
    assert promoted == again
    *_, before, last = dict.fromkeys(["1", *re.findall(r"(?:yes|no) +v(\d)", story)])
    assert (rolled_back[1], promoted[1]) == (before, last)
    assert rolled_back[0] == {"1": "140.00", "2": "105.00"}[before] != promoted[0]
    final, fixed = map(float, re.search(r"ends? at ([\d.]+)% .* fixed table earns ([\d.]+)%", story).groups())
    assert final > fixed + 5

    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{url}/healthz", trust_env=False)
