"""`coat train`."""

from pathlib import Path
from typing import Annotated

import typer

from coat.commands.store import Url
from coat.stored import live_policies
from policy_store.errors import InputError


def train(
    data: Annotated[Path, typer.Argument(help="The offer log: CSV or Parquet.")],
    config: Annotated[Path, typer.Option(help="The TOML config.")],
    out: Annotated[Path, typer.Option(help="The run folder to write. An earlier run there is replaced.")],
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many markets train at once. Default: one for each core.")
    ] = None,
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
    from coat.printing import run_in_words, training_progress
    from trainer import training
    from trainer.config import load_config
    from trainer.runs import read_run

    if refine and refine_live:
        raise InputError("--refine and --refine-live each name the policies to refine. Give one of them.")
    if url and not refine_live:
        raise InputError("--url says where the live policies are. Add --refine-live, or leave it out.")
    settings = load_config(config)
    earlier = read_run(refine) if refine else live_policies(url, settings.product) if refine_live else None
    with training_progress() as progress:
        run = training.train(data, settings, out, workers=workers, progress=progress, refine=earlier)
    for warning in run.summary.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(run.summary.model_dump_json(indent=2) if json else run_in_words(run, out))
    if any(market.status in {"infeasible", "failed"} for market in run.summary.markets):
        raise typer.Exit(1)
