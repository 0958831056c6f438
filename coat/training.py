"""`coat.train`: the trainer's `train`, with the HTML report as a default.

The report is added here because it uses the service's pages, which the trainer may not import.
"""

from functools import wraps
from typing import Any

from coat.reports.run_report import run_report
from coat_trainer.runs.folder import Run
from coat_trainer.training import fleet


@wraps(fleet.train)
def train(*arguments: Any, **options: Any) -> Run:
    options.setdefault("report", run_report)
    return fleet.train(*arguments, **options)
