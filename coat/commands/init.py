"""`coat init`."""

from pathlib import Path
from typing import Annotated

import typer

from coat.commands.options import OfferLog
from coat.commands.output import warn
from policy_store.errors import InputError

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column with this role. Default: guessed.")]
FileKey = Annotated[str | None, typer.Option(help="The key of this name under [file].")]


def init(
    data: OfferLog,
    out: Annotated[Path, typer.Option(help="The config to write.")] = Path("coat.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the config if it exists.")] = False,
    product: Annotated[str, typer.Option(help="What is offered.")] = "upgrade",
    currency: Annotated[str, typer.Option(help="An ISO 4217 code.")] = "USD",
    market: Column = None,
    fare: Column = None,
    markup: Column = None,
    price: Column = None,
    accepted: Column = None,
    date: Column = None,
    group: Column = None,
    propensity: Column = None,
    encoding: FileKey = None,
    separator: FileKey = None,
    sheet: FileKey = None,
    header_line: Annotated[int | None, typer.Option(min=1, help="The key of this name under [file].")] = None,
    query: FileKey = None,
    decimal: FileKey = None,
    date_order: FileKey = None,
) -> None:
    """Write a commented config, guessed from an offer log.

    Identifiers and personal attributes are left out. A column that cannot be guessed is asked for by its flag.

    Example: coat init offers.csv
    """
    from trainer.config.file import file_settings
    from trainer.guessing.guess import guess_config
    from trainer.tables.source import Source

    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"{out} cannot be written. Give --out a file name in a folder that exists.")
    if out.exists() and Path(data).exists() and out.samefile(data):
        raise InputError(f"{out} is the offer log. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Pass --force to replace it, or give --out another name.")
    settings = file_settings(
        encoding=encoding,
        separator=separator and separator.replace(r"\t", "\t"),
        sheet=sheet,
        header_line=header_line,
        query=query,
        decimal=decimal,
        date_order=date_order,
    )
    roles = {"market": market, "fare": fare, "markup": markup, "price": price, "accepted": accepted}
    roles |= {"date": date, "group": group, "propensity": propensity}
    given = {role: name for role, name in roles.items() if name}
    guess = guess_config(Source(data, settings), given, product, currency)
    out.write_text(guess.text, encoding="utf-8")
    warn(guess.notes)
    found = {
        "Columns": [f"{role} = {name}" for role, name in guess.config.columns if name],
        "Features": list(guess.config.features),
        "For the demand model alone": list(guess.config.demand.context),
        "Left out": [f"{name} ({reason})" for name, reason in guess.left_out.items()],
    }
    for heading, names in found.items():
        typer.echo(f"{heading}: {', '.join(names) or 'none'}.")
    typer.echo(f"Wrote {out}, for {product} in {currency}. Read it through, then run coat check.")
