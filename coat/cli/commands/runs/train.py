"""`coat train`: trains a policy for each market of an offer log."""

from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from coat.admin.connection import policies_to_refine
from coat.cli.options import AsJson, OfferLog, Scheduler, Scratch, SkipBadRows, Url
from coat.cli.output import answer, warn
from coat.cli.signals import stoppable
from coat_store.errors import InputError
from coat_store.text.values import value_key

_WORKER_LIBRARIES = ("highspy", "numba", "scipy", "xgboost")


def train(
    data: OfferLog,
    config: Annotated[Path, typer.Option(help="The TOML config.")],
    out: Annotated[Path, typer.Option(help="The run folder to write. An earlier run there is replaced.")],
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many markets train at once. Default: one for each core.")
    ] = None,
    market: Annotated[
        list[str] | None, typer.Option(help="Train only this market; repeat for more. The run holds no others.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the markets already trained for --out whose inputs are unchanged.")
    ] = False,
    skip_bad_rows: SkipBadRows = False,
    scheduler: Scheduler = None,
    scratch: Scratch = None,
    refine: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Beat this run's tables, changing only what pays.")
    ] = None,
    refine_live: Annotated[bool, typer.Option("--refine-live", help="The same for the live tables.")] = False,
    fairness: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Report each group's mean markup, before and after; repeat for more."),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Learn a rule table for each market of an offer log.

    A market with too little data is skipped. Exits with 1 if a market is infeasible or fails; the others are kept.

    Example: coat train offers.csv --config coat.toml --out run
    """
    from coat_trainer.training.preload import load_models
    from coat_trainer.workers.pool import spawn_early

    if refine and refine_live:
        raise InputError("--refine and --refine-live each name the policies to refine. Give one of them.")
    if url and not refine_live:
        raise InputError("--url says where the live policies are. Add --refine-live, or leave it out.")
    _require_worker_libraries()
    with (
        stoppable("Stopped. Add --resume to keep the markets that had finished."),
        nullcontext() if scheduler else spawn_early(workers, load_models),
    ):
        from coat import training
        from coat.cli.terminal.progress import training_progress
        from coat.cli.terminal.runs import run_in_words
        from coat_trainer.config.loader import load_config
        from coat_trainer.runs.folder import read_run

        _check_out(out, refine, market)
        settings = load_config(config)
        if fairness:
            settings = settings.reviewing(fairness)
        earlier = read_run(refine).policies if refine else None
        if refine_live:
            earlier = policies_to_refine(url, settings.product, warn)
        with training_progress() as progress:
            run = training.train(
                data,
                settings,
                out,
                workers=workers,
                progress=progress,
                refine=earlier,
                markets=market or None,
                resume=resume,
                skip_bad_rows=skip_bad_rows,
                scheduler=scheduler,
                scratch=scratch,
                isolate=True,
            )
    warn(run.summary.warnings)
    answer(run.summary, run_in_words(run, out), as_json)
    if any(each.status in {"infeasible", "failed"} for each in run.summary.markets):
        raise typer.Exit(1)


def _check_out(out: Path, refine: Path | None, markets: list[str] | None) -> None:
    """Refuse to replace the run that is refined, or a run of many markets with one of a few."""
    from coat_trainer.files.atomic_write import check_not_an_input
    from coat_trainer.runs.folder import priced_markets

    check_not_an_input(out, [refine] if refine else [])
    chosen = set(map(value_key, markets or ()))
    if chosen and (others := [name for key, name in priced_markets(out).items() if key not in chosen]):
        raise InputError(
            f"The run in {out} has a table for {others[0]}, which a run of only the markets named would lose. "
            "Give --out a new folder, or train every market with --resume in place of --market."
        )


def _require_worker_libraries() -> None:
    """Fail at once if a library that only workers import is missing, before a run of failures replaces a good one."""
    for name in _WORKER_LIBRARIES:
        if find_spec(name) is None:
            raise ModuleNotFoundError(name=name)
