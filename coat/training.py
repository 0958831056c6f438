"""`coat.train`: the trainer, with the report that it may not import."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from coat.report import run_report
from trainer import training
from trainer.runs.run import Run

_Arguments = ParamSpec("_Arguments")


def _reporting(train: Callable[_Arguments, Run]) -> Callable[_Arguments, Run]:
    """The same function, with `run_report` as the default of its `report`."""

    @wraps(train)
    def train_and_report(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Run:
        options.setdefault("report", run_report)
        return train(*arguments, **options)

    return train_and_report


train = _reporting(training.train)
