"""A real reverse proxy on loopback, which publishes a service under a path prefix."""

import re
from pathlib import Path

import httpx

from tests.servers import PLAIN_HTTP, Server, find_program

MANUALS_BLOCK = re.search(r"```nginx\n(.*?)```", (Path(__file__).parents[1] / "docs/operating.md").read_text(), re.S)[1]
CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    proxy_redirect off;
    {temporary_folders}
    {block}
}}
"""


class Nginx(Server):
    """Runs the manual's block. It forwards only what is under the prefix, and rewrites no answer."""

    def __init__(self, service, prefix, *, strip):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}{prefix}"
        block = re.sub("# Your listen.*", f"listen 127.0.0.1:{self.port};", MANUALS_BLOCK)
        block = block.replace(":8000", f":{service.port}").replace("/pricing/", f"{prefix}/")
        self._config = CONFIG.format(
            temporary_folders=" ".join(
                f"{module}_temp_path .;" for module in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
            ),
            block=block.replace("//coat;", "//coat/;") if strip else block,  # A path here replaces the location's.
        )

    def prepare(self):
        (self.folder / "nginx.conf").write_text(self._config)

    def command(self):
        return [find_program("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]

    def answers(self):
        return httpx.get(f"{self.url}/healthz", **PLAIN_HTTP).is_success
