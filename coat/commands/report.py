"""`coat report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(run: Annotated[Path, typer.Argument(help="The run folder.")]) -> None:
    """Draw a run's report.html again from its policies and summary.

    Example: coat report run
    """
    from coat.report import run_report
    from trainer.runs.folder import REPORT, read_run
    from trainer.staging import write_whole

    typer.echo(f"The report is in {write_whole(run / REPORT, run_report(read_run(run)))}.")
