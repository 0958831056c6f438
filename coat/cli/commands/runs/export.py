"""`coat export`: writes policies as a rule table file."""

from pathlib import Path
from typing import Annotated

import typer

from coat.admin.connection import matches_name, stored_policies
from coat.cli.options import Url
from coat_store.errors import InputError, NotFoundError


def export(
    out: Annotated[Path, typer.Option(help="The file to write: .csv, .xlsx or .json.")],
    run: Annotated[Path | None, typer.Argument(help="A run folder, unless --live or --version is given.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Export the store's live policies, in place of RUN.")] = False,
    market: Annotated[str | None, typer.Option(help="Only this market.")] = None,
    version: Annotated[int | None, typer.Option(help="Export this stored version of --market.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    url: Url = None,
) -> None:
    """Write a rule table for filing: one row a rule, one column a condition.

    Example: coat export run --out rules.xlsx
    """
    from coat_trainer.files.atomic_write import check_not_an_input
    from coat_trainer.rule_tables.exporter import export_table
    from coat_trainer.runs.folder import read_run, run_files

    if [run is not None, live, version is not None].count(True) != 1:
        raise InputError("Give one of a run, --live, or --market with --version: `coat export run --out rules.xlsx`.")
    if run and url:
        raise InputError("--url chooses among stored policies. Add --live in place of the run.")
    policies = read_run(run).policies if run else stored_policies(url, product, market, version)
    check_not_an_input(out, run_files(run) if run else ())
    chosen = [
        policy for policy in policies if matches_name(policy.market, market) and matches_name(policy.product, product)
    ]
    if policies and not chosen:
        raise NotFoundError("No policy has that market and product. Check --market and --product, or leave them out.")
    export_table(chosen, out)
    typer.echo(f"Wrote {out}. Markets: {len(chosen):,}. Rules: {sum(len(policy.rules) for policy in chosen):,}.")
