"""The arguments and options that several commands take."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from coat_store.errors import InputError

Market = Annotated[str, typer.Argument(help="The market's name.")]
Product = Annotated[str | None, typer.Option(help="Needed only where the market has several products.")]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit.")]
Url = Annotated[str | None, typer.Option(help="Go through this running service, with the token in COAT_TOKEN.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
SkipBadRows = Annotated[bool, typer.Option("--skip-bad-rows", help="Leave out rows with bad cells, and say how many.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
Scratch = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the log is split for the workers. Default: the temporary folder."),
]
OfferLog = Annotated[str, typer.Argument(help="The offer log: a file, a folder, a glob or a database URL.")]
Sheet = Annotated[str | None, typer.Option(help="The file's sheet. By default the longest.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1252.")]
DecimalMark = Annotated[str | None, typer.Option(help="The decimal mark of its numbers: . or ,")]
Separator = Annotated[str | None, typer.Option(help=r"What separates its cells, such as ; or \t")]
HeaderLine = Annotated[int | None, typer.Option(min=1, help="The line of its header.")]


def parse_time(option: str, text: str | None) -> datetime | None:
    """Parse the ISO 8601 value of `option`, if it was given. A time without a zone is in UTC."""
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'{option}: "{text}" is not a time. Write it as 2026-03-31 or 2026-03-31T14:30.') from None
    return time.replace(tzinfo=time.tzinfo or UTC)
