"""Takes the README's picture of the console: `python -m docs.screenshot RUN MARKET`, for a run on simulated data."""

from pathlib import Path

import typer

from coat.replay.scratch import scratch_service
from tests.browser import open_tab

IMAGE = Path(__file__).with_name("console.png")


def main(run: Path, market: str) -> None:
    with scratch_service() as scratch, open_tab(width=1120, height=960) as tab:
        scratch.run(["publish", str(run.resolve()), "--promote"])
        page = tab.page
        page.goto(str(scratch.client.base_url.join("/console").copy_add_param("search", market)))
        page.get_by_label("Token").fill(scratch.admin_token)
        page.get_by_role("button", name="Sign in").click()
        with page.expect_navigation():
            page.get_by_role("link", name=market, exact=True).click()
        page.screenshot(path=IMAGE)


if __name__ == "__main__":
    typer.run(main)
