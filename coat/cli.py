"""The `coat` command: its subcommands, and what an error looks like from outside."""

import io
import sys
from typing import Annotated

import typer

import coat
from coat.commands.changes import promote, publish, retire, rollback
from coat.commands.check import check
from coat.commands.demo import demo
from coat.commands.evaluate import evaluate
from coat.commands.export import export
from coat.commands.history import audit, live
from coat.commands.import_table import import_table
from coat.commands.init import init
from coat.commands.pilot import pilot, plan
from coat.commands.price import price
from coat.commands.quote_log import log
from coat.commands.replay import replay
from coat.commands.report import report
from coat.commands.serve import serve
from coat.commands.shadow import shadow
from coat.commands.summary import summary
from coat.commands.tokens import token
from coat.commands.train import train
from coat.commands.versions import diff, show, versions
from policy_store.errors import CoatError, InputError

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
    serve,
    plan,
    pilot,
    replay,
):
    app.command()(command)
app.command("import")(import_table)
for group in (shadow, token, log):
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
    # A redirected output may default to a code page that cannot spell a market's name, and JSON must be UTF-8.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="coat")
    except (CoatError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
