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
    business = re.findall(r"business trip: markup ([\d.]+).*version (\d)", story)
    assert [version for _, version in business] == ["1", "2", "1"]
    assert float(business[0][0]) > float(re.search(r"booked early: markup ([\d.]+)", story)[1])
    uplifts = re.findall(r"([+-][\d.]+)% on the old prices", story)
    assert [float(uplift) > 15 for uplift in uplifts] == [True, True]

    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{url}/healthz", trust_env=False)
