"""`coat.train`: the trainer's `train`, with the HTML report as a default.

The report is added here because it uses the service's pages, which the trainer may not import.
"""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec

from coat.reports.run_report import run_report
from coat_trainer.runs.folder import Run
from coat_trainer.training import fleet

__all__ = ["train"]

_Arguments = ParamSpec("_Arguments")


def _with_default_report(train: Callable[_Arguments, Run]) -> Callable[_Arguments, Run]:
    """Wrap `train` so that its `report` argument defaults to `run_report`."""

    @wraps(train)
    def train_and_report(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Run:
        options.setdefault("report", run_report)
        return train(*arguments, **options)

    return train_and_report


if TYPE_CHECKING:
    # Editors and the API reference cannot see through the wrapper, so they get the signature and docstring from here.
    from coat_trainer.training.fleet import train
else:
    train = _with_default_report(fleet.train)
