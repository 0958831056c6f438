"""How the report grows with the number of markets: `python -m benchmarks.report RUN`.

The run's largest policy is repeated under new names. The baseline is the same report with one market.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from coat.reports.run_report import run_report
from coat_trainer.runs.folder import Run, read_run
from coat_trainer.runs.summary import Summary
from tests.browser import open_tab


def repeated(run: Run, markets: int) -> Run:
    """Return a run that holds `markets` renamed copies of the largest policy of `run`."""
    policy = max(run.policies, key=lambda policy: len(policy.rules))
    summary = next(market for market in run.summary.markets if market.market == policy.market)
    names = [{"market": f"M{number}"} for number in range(markets)]
    return Run(
        tuple(policy.model_copy(update=name) for name in names),
        Summary(markets=tuple(summary.model_copy(update=name) for name in names)),
    )


def measure(run: Run, file: Path) -> str:
    """Return a table row of the report's size, and the times to write it, load it and open a market."""
    started = perf_counter()
    file.write_text(run_report(run), encoding="utf-8")
    written = perf_counter() - started
    with open_tab() as tab:
        started = perf_counter()
        tab.page.goto(file.as_uri())
        loaded = perf_counter()
        tab.page.locator(".fleet a").last.click()
        tab.page.locator(".chart .point").last.wait_for()
        seconds = f"{written:.1f} s | {loaded - started:.1f} s | {perf_counter() - loaded:.1f} s"
    return f"| {len(run.policies)} | {len(run.policies[0].rules)} | {file.stat().st_size / 1e6:.1f} MB | {seconds} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="A run folder with at least one trained market.")
    run = read_run(parser.parse_args().run)
    print("| Markets | Rules each | File | Write | Load | Open a market |\n|---|---|---|---|---|---|")
    with TemporaryDirectory() as scratch:
        for markets in (1, 500):
            print(measure(repeated(run, markets), Path(scratch, "report.html")))


if __name__ == "__main__":
    main()
