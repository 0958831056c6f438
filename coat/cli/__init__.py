"""The `coat` command line: registers the subcommands, and turns errors into messages and exit codes."""

import io
import sys
from typing import Annotated

import typer

import coat
from coat.cli.commands.demo import demo
from coat.cli.commands.evaluate import evaluate
from coat.cli.commands.measuring.experiment import experiment
from coat.cli.commands.measuring.experiment_results import results
from coat.cli.commands.measuring.monitor import monitor
from coat.cli.commands.measuring.pilot import pilot, plan
from coat.cli.commands.measuring.shadow import shadow
from coat.cli.commands.policies.changes import promote, publish, retire, rollback
from coat.cli.commands.policies.history import audit, live
from coat.cli.commands.policies.versions import diff, show, versions
from coat.cli.commands.replay import replay
from coat.cli.commands.runs.check import check
from coat.cli.commands.runs.export import export
from coat.cli.commands.runs.import_table import import_table
from coat.cli.commands.runs.init import init
from coat.cli.commands.runs.price import price
from coat.cli.commands.runs.report import report
from coat.cli.commands.runs.summary import summary
from coat.cli.commands.runs.train import train
from coat.cli.commands.service.amounts import amounts
from coat.cli.commands.service.migrate import migrate
from coat.cli.commands.service.outcomes import outcomes
from coat.cli.commands.service.quote_log import log
from coat.cli.commands.service.serve import serve
from coat.cli.commands.service.tokens import token
from coat_store.errors import CoatError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

for command in (
    demo,
    init,
    check,
    train,
    report,
    evaluate,
    price,
    export,
    summary,
    publish,
    promote,
    rollback,
    retire,
    versions,
    show,
    diff,
    live,
    audit,
    monitor,
    serve,
    migrate,
    plan,
    pilot,
    replay,
):
    app.command()(command)
app.command("import")(import_table)
log.command()(outcomes)
log.command()(amounts)
experiment.command()(results)
for group in (shadow, experiment, token, log):
    app.add_typer(group)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"coat {coat.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Learn readable price rules for upsells from an offer log, and quote from them.

    Exit codes: 0 done, 1 some of the work failed, 2 bad usage or input.

    Example: coat demo
    """


def main() -> None:
    """Run the command line. An `InputError` exits with 2, and any other `CoatError` or an `OSError` with 1."""
    # A redirected output may default to a code page that cannot spell a market's name, and JSON must be UTF-8.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="coat")
    except (CoatError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        typer.echo(
            f"Error: this command needs {error.name}, which is not installed. The service image leaves out the "
            "trainer's libraries: use the full image, or install COAT with its dependencies.",
            err=True,
        )
        sys.exit(1)
