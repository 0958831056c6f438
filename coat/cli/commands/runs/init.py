"""`coat init`: infers a config from an offer log."""

from pathlib import Path
from typing import Annotated

import typer

from coat.cli.options import DecimalMark, Encoding, HeaderLine, OfferLog, Separator, Sheet
from coat.cli.output import warn
from coat_store.errors import InputError

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column with this role. Default: guessed.")]
FileKey = Annotated[str | None, typer.Option(help="The key of this name under [file].")]


def init(
    data: OfferLog,
    out: Annotated[Path, typer.Option(help="The config to write.")] = Path("coat.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the config if it exists.")] = False,
    product: Annotated[str, typer.Option(help="What is offered.")] = "upgrade",
    currency: Annotated[str | None, typer.Option(help="An ISO 4217 code. Default: the log's own, or USD.")] = None,
    market: Column = None,
    fare: Column = None,
    markup: Column = None,
    price: Column = None,
    accepted: Column = None,
    date: Column = None,
    group: Column = None,
    propensity: Column = None,
    quantity: Column = None,
    refunded: Column = None,
    cost: Column = None,
    weight: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help='The number of offers that a row stands for, or "". Default: guessed.'),
    ] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    sheet: Sheet = None,
    header_line: HeaderLine = None,
    query: FileKey = None,
    decimal: DecimalMark = None,
    date_order: FileKey = None,
) -> None:
    """Write a commented config, guessed from an offer log.

    Identifiers and personal attributes are left out. A column that cannot be guessed is asked for by its flag.

    Example: coat init offers.csv
    """
    from coat_trainer.config.file import file_settings
    from coat_trainer.config_inference.inferred_config import infer_config
    from coat_trainer.files.atomic_write import write_atomically
    from coat_trainer.files.source import TableSource

    log = TableSource(data)
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"{out} cannot be written. Give --out a file name in a folder that exists.")
    if out.exists() and not log.is_database and any(file.exists() and out.samefile(file) for file in log.files()):
        raise InputError(f"{out} is the offer log. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Pass --force to replace it, or give --out another name.")
    settings = file_settings(
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        header_line=header_line,
        query=query,
        decimal=decimal,
        date_order=date_order,
    )
    roles = {"market": market, "fare": fare, "markup": markup, "price": price, "accepted": accepted, "cost": cost}
    roles |= {"date": date, "group": group, "propensity": propensity, "quantity": quantity, "refunded": refunded}
    given = {role: name for role, name in roles.items() if name} | ({} if weight is None else {"weight": weight})
    guess = infer_config(TableSource(data, settings), given, product, currency)
    write_atomically(out, guess.text)
    warn(guess.notes)
    found = {
        "Columns": [f"{role} = {name}" for role, name in guess.config.columns if name],
        "Features": list(guess.config.features),
        "For the demand model alone": list(guess.config.demand.context),
        "Left out": [f"{name} ({reason})" for name, reason in guess.left_out.items()],
    }
    for heading, names in found.items():
        typer.echo(f"{heading}: {', '.join(names) or 'none'}.")
    if column := guess.config.columns.weight:
        typer.echo(f'Weight: each row stands for as many offers as "{column}" says. If it does not, pass --weight "".')
    if endings := guess.config.prices.endings:
        typer.echo(f"Price endings: {', '.join(map(str, endings))}, as nearly all logged markups have.")
    currencies = sorted({guess.config.currency, *guess.config.market_currencies().values()})
    typer.echo(f"Wrote {out}, for {product} in {' and '.join(currencies)}. Read it through, then run coat check.")
