"""`coat train`."""

from pathlib import Path
from typing import Annotated

import typer

from coat.commands.store import Url
from coat.stopping import stoppable
from coat.stored import live_policies
from policy_store.errors import InputError

SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Leave out rows with bad cells, and say how many.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
Scratch = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the log is split for the workers. Default: the temporary folder."),
]


def train(
    data: Annotated[str, typer.Argument(help="The offer log: a file, a folder, a glob or a database URL.")],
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
        Path | None, typer.Option(metavar="RUN", help="Make each grid finer round this run's markups.")
    ] = None,
    refine_live: Annotated[bool, typer.Option("--refine-live", help="The same round the live markups.")] = False,
    url: Url = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON instead of the rules.")] = False,
) -> None:
    """Learn a rule table for each market of an offer log.

    A market with too little data is skipped. Exits with 1 if a market is infeasible or fails; the others are kept.

    Example: coat train offers.csv --config coat.toml --out run
    """
    from coat import report
    from coat.printing import run_in_words, training_progress
    from trainer.config.loading import load_config
    from trainer.runs.folder import read_run

    if refine and refine_live:
        raise InputError("--refine and --refine-live each name the policies to refine. Give one of them.")
    if url and not refine_live:
        raise InputError("--url says where the live policies are. Add --refine-live, or leave it out.")
    settings = load_config(config)
    earlier = read_run(refine) if refine else live_policies(url, settings.product) if refine_live else None
    with stoppable("Stopped. Add --resume to keep the markets that had finished."), training_progress() as progress:
        run = report.train(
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
    for warning in run.summary.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(run.summary.model_dump_json(indent=2) if json else run_in_words(run, out))
    if any(each.status in {"infeasible", "failed"} for each in run.summary.markets):
        raise typer.Exit(1)
