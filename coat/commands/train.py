"""`coat train`."""

from pathlib import Path
from typing import Annotated

import typer


def train(
    data: Annotated[Path, typer.Argument(help="The offer log: CSV or Parquet.")],
    config: Annotated[Path, typer.Option(help="The TOML config.")],
    out: Annotated[Path, typer.Option(help="The run folder to write. An earlier run there is replaced.")],
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many markets train at once. Default: one for each core.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON instead of the rules.")] = False,
) -> None:
    """Learn a rule table for each market of an offer log.

    A market with too little data is skipped. Exits with 1 if a market is infeasible or fails; the others are kept.

    Example: coat train offers.csv --config coat.toml --out run
    """
    from coat.printing import run_in_words, training_progress
    from trainer import training
    from trainer.config import load_config

    settings = load_config(config)
    with training_progress() as progress:
        run = training.train(data, settings, out, workers=workers, progress=progress)
    for warning in run.summary.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(run.summary.model_dump_json(indent=2) if json else run_in_words(run, out))
    if any(market.status in {"infeasible", "failed"} for market in run.summary.markets):
        raise typer.Exit(1)
