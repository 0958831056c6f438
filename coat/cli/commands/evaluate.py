"""`coat evaluate`: off-policy evaluation of a run, or of stored policies, on a later offer log."""

from pathlib import Path
from typing import Annotated

import typer

from coat.admin.connection import stored_policies
from coat.cli.options import AsJson, Scheduler, Scratch, SkipBadRows, Url
from coat.cli.output import answer, stoppable, warn
from coat_store.errors import InputError


def evaluate(
    paths: Annotated[list[str], typer.Argument(metavar="[RUN] DATA", help="A run folder, and a later offer log.")],
    live: Annotated[bool, typer.Option("--live", help="Score the store's live policies, in place of RUN.")] = False,
    config: Annotated[Path | None, typer.Option(help="By default the one that each policy was trained with.")] = None,
    market: Annotated[str | None, typer.Option(help="Only this market.")] = None,
    version: Annotated[int | None, typer.Option(help="Score this stored version of --market, in place of RUN.")] = None,
    product: Annotated[str | None, typer.Option(help="Needed only where the store has several products.")] = None,
    url: Url = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Markets at once. Default: one for each core.")] = None,
    skip_bad_rows: SkipBadRows = False,
    scheduler: Scheduler = None,
    scratch: Scratch = None,
    as_json: AsJson = False,
) -> None:
    """Estimate what a run, or the live policies, would have earned on a later offer log.

    A market with too little data or no policy is reported as such. Exits with 1 if a market fails.

    Example: coat evaluate run later.csv
    """
    from coat.cli.terminal.policies import evaluation_in_words
    from coat_trainer.config.loader import load_config
    from coat_trainer.later_log import fleet
    from coat_trainer.runs.folder import read_run

    from_store = live or version is not None
    if len(paths) != (1 if from_store else 2):
        raise InputError("Give a run and a log, or --live and a log: `coat evaluate run later.csv`.")
    if not from_store and (url or product):
        raise InputError("--url and --product choose among stored policies. Add --live in place of the run.")
    settings = load_config(config) if config else None
    product = product or (settings.product if settings else None)
    policies = stored_policies(url, product, market, version) if from_store else read_run(paths[0]).policies
    with stoppable("Stopped."):
        evaluation = fleet.evaluate(
            policies,
            paths[-1],
            settings,
            market=market,
            workers=workers,
            skip_bad_rows=skip_bad_rows,
            scheduler=scheduler,
            scratch=scratch,
            isolate=True,
        )
    warn(evaluation.warnings)
    answer(evaluation, evaluation_in_words(evaluation), as_json)
    if any(each.status == "failed" for each in evaluation.markets):
        raise typer.Exit(1)
