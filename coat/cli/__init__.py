"""The `coat` command line: registers the subcommands, and turns errors into messages and exit codes."""

import io
import sys
from typing import Annotated

import typer

import coat
from coat.cli.commands import changes, experiment, monitor, pilot, quote_log, replay, runs, service, training, versions
from coat_store.errors import CoatError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

for command in (
    *(replay.demo, training.init, training.check, training.train),
    *(runs.report, runs.evaluate, runs.price, runs.export, runs.summary),
    *(changes.publish, changes.promote, changes.rollback, changes.retire),
    *(versions.versions, versions.show, versions.diff, versions.live, versions.audit),
    *(monitor.monitor, service.serve, service.migrate),
    *(pilot.plan, pilot.pilot, replay.replay),
):
    app.command()(command)
app.command("import")(runs.import_table)
for group in (monitor.shadow, experiment.experiment, service.token, quote_log.log):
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
