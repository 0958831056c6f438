"""The commands on a run, apart from training: `report`, `summary`, `price`, `export`, `import` and `evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from coat.admin.connection import matches_name, open_admin, stored_policies
from coat.cli.options import (
    AsJson,
    DecimalMark,
    Encoding,
    HeaderLine,
    Scheduler,
    Scratch,
    Separator,
    Sheet,
    SkipBadRows,
    Url,
)
from coat.cli.output import answer, stoppable, warn
from coat_store.errors import InputError, NotFoundError
from coat_store.text.values import value_key


def report(run: Annotated[Path, typer.Argument(help="The run folder.")]) -> None:
    """Draw a run's report.html again from its policies and summary.

    Example: coat report run
    """
    from coat.reports.run_report import run_report
    from coat_trainer.files.atomic_write import write_atomically
    from coat_trainer.runs.folder import REPORT, read_run

    typer.echo(f"The report is in {write_atomically(run / REPORT, run_report(read_run(run)))}.")


def summary(run: Annotated[Path, typer.Argument(help="A folder written by coat train.")], url: Url = None) -> None:
    """Print, in Markdown, a run's gain and how each market would change the live prices. Publishes nothing.

    Example: coat summary runs/week-12 > summary.md
    """
    from coat.admin.release import preview_run
    from coat.reports.summary import markdown_summary
    from coat_store.policy.policy import CATCH_ALL_MARKET
    from coat_store.versions.records import StoredPolicy, VersionChoice
    from coat_trainer.runs.folder import read_run

    trained = read_run(run)
    live: dict[str, StoredPolicy | str] = {}
    with open_admin(url) as admin:
        previews, stored = preview_run(admin, trained), admin.catalogue().markets
        versions = {(value_key(each.product), value_key(each.market)): each.live_version for each in stored}
        for policy in trained.policies:
            product = value_key(policy.product)
            if version := versions.get((product, value_key(policy.market))):
                choice = VersionChoice(market=policy.market, product=policy.product, version=version)
                live[trained.name_of(policy)] = admin.policy(choice)
            else:
                live[trained.name_of(policy)] = (
                    "the catch-all" if versions.get((product, CATCH_ALL_MARKET)) else "no price"
                )
    typer.echo(markdown_summary(trained, previews, live))


def price(
    run: Annotated[Path, typer.Argument(help="The folder that `coat train` wrote.")],
    bookings: Annotated[str, typer.Argument(help="The bookings to price: a file, a folder, a glob or a database URL.")],
    out: Annotated[Path, typer.Option(help="The file to write: .csv, .xlsx or .parquet.")],
    config: Annotated[Path | None, typer.Option(help="A config whose file table says how to read them.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet of bookings.")] = None,
    query: Annotated[str | None, typer.Option(help="The SQL that selects the bookings from a database.")] = None,
) -> None:
    """Price a file of bookings with a run's rules.

    Writes the bookings, in order, with quoted_markup, rule and reason added. Needs no store.

    Example: coat price run bookings.csv --out priced.csv
    """
    from coat_trainer.config.loader import load_config
    from coat_trainer.rule_tables import batch_pricing
    from coat_trainer.runs.folder import read_run

    reasons = batch_pricing.price(
        read_run(run),
        bookings,
        out,
        config=load_config(config) if config else None,
        sheet=sheet,
        query=query,
        on_note=lambda note: typer.echo(f"Note: {note}", err=True),
    )
    counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    typer.echo(f"Wrote {out}: {counts}.")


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
    typer.echo(
        f"Wrote {out}. Markets: {len({each.market for each in chosen}):,}. "
        f"Rules: {sum(len(policy.rules) for policy in chosen):,}."
    )


def import_table(
    table: Annotated[Path, typer.Argument(help="A rule table: CSV, xlsx or JSON.")],
    config: Annotated[Path, typer.Option(help="The config, for the features and the constraints.")],
    out: Annotated[Path, typer.Option(help="The run folder to write.")],
    data: Annotated[str | None, typer.Option(help="An offer log, to check the limits and min_bookings on.")] = None,
    skip_bad_rows: SkipBadRows = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    separator: Separator = None,
    header_line: HeaderLine = None,
    as_json: AsJson = False,
) -> None:
    """Turn an edited or hand-written rule table into a run, to price with, evaluate or publish.

    Overlaps, holes and broken constraints are refused by row.

    Example: coat import rules.xlsx --config coat.toml --out manual
    """
    from coat.reports.run_report import run_report
    from coat_trainer.config.file import file_settings
    from coat_trainer.config.loader import load_config
    from coat_trainer.rule_tables import importer
    from coat_trainer.runs.folder import check_destination, write_run

    settings = load_config(config)
    file = file_settings(sheet=sheet, encoding=encoding, decimal=decimal, separator=separator, header_line=header_line)
    check_destination(out)
    with stoppable("Stopped."):
        run = importer.import_table(table, settings, data, file=file, skip_bad_rows=skip_bad_rows)
        write_run(run, out, run_report(run))
    markets: dict[str, list[str]] = {}
    for each in run.summary.markets:
        for warning in each.warnings:
            markets.setdefault(warning, []).append(run.name_of(each))
    for note in run.summary.warnings:
        typer.echo(f"Note: {note}", err=True)
    for warning, names in markets.items():
        where = ", ".join(names) if len(names) <= 3 else f"{len(names):,} markets"
        typer.echo(f"Warning: {where}: {warning}", err=True)
    rules = sum(len(policy.rules) for policy in run.policies)
    done = f"Wrote {out}. Markets: {len({each.market for each in run.policies}):,}. Rules: {rules:,}."
    answer(run.summary, done, as_json)


def evaluate(
    paths: Annotated[list[str], typer.Argument(metavar="[RUN] DATA", help="A run folder, and a later offer log.")],
    live: Annotated[bool, typer.Option("--live", help="Score the store's live policies, in place of RUN.")] = False,
    config: Annotated[Path | None, typer.Option(help="By default the one that each policy was trained with.")] = None,
    market: Annotated[str | None, typer.Option(help="Only this market.")] = None,
    version: Annotated[int | None, typer.Option(help="Score this stored version of --market, in place of RUN.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product, where the store has several.")] = None,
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
    product = product or (settings.product if settings and not settings.columns.product else None)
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
