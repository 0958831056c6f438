"""`coat report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(run: Annotated[Path, typer.Argument(help="The run folder.")]) -> None:
    """Draw a run's report.html again from its policies and summary.

    Example: coat report run
    """
    from coat.report import run_report
    from trainer.runs.folder import read_run, write_report

    typer.echo(f"The report is in {write_report(run_report(read_run(run)), run)}.")
