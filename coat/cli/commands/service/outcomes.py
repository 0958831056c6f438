"""`coat log outcomes`, which loads a file of outcomes into the quote log."""

from functools import partial
from typing import Annotated

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, DecimalMark, Encoding, HeaderLine, Separator, Sheet, Url
from coat.cli.output import answer, warn

_COUNTS_IN_WORDS = {
    "unknown": "Unknown ids: {:,}. Their outcomes are kept, and count if the quotes arrive.",
    "pruned": "Left out, as older than the pruned part of the log: {:,}. `coat monitor` counts their sales.",
    "other_product": "Left out, as another product's: {:,}.",
    "bad_rows": "Bad rows left out: {:,}. Correct them and load the file again; nothing counts twice.",
}


def outcomes(
    file: Annotated[str, typer.Argument(help="CSV, xlsx, Parquet or JSON Lines; or a folder or a glob of them.")],
    sold: Annotated[bool, typer.Option("--sold", help="Every row is a sale; for a file with no accepted.")] = False,
    product: Annotated[str | None, typer.Option(help="Leave out the outcomes of other products' quotes.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    separator: Separator = None,
    header_line: HeaderLine = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Load outcomes from a table with quote_id and any of accepted, shown, markup, quantity and refunded.

    Bad rows are listed and give exit code 1; the other rows are loaded. Loading a file twice changes nothing.

    Example: coat log outcomes sales-2026-03-16.csv
    """
    from coat.outcome_files.loader import OutcomeLoader
    from coat_trainer.config.file import file_settings
    from coat_trainer.files.source import TableSource

    how = file_settings(sheet=sheet, encoding=encoding, decimal=decimal, separator=separator, header_line=header_line)
    with open_admin(url) as admin:
        loader = OutcomeLoader(admin, partial(typer.echo, err=True), product=product, sold=sold)
        report = loader.load(TableSource(file, how))
    warn(report.warnings)
    lines = [words.format(count) for name, words in _COUNTS_IN_WORDS.items() if (count := getattr(report, name))]
    answer(report, "\n".join([f"Rows: {report.rows:,}. Matched to a quote: {report.matched:,}.", *lines]), as_json)
    if report.bad_rows:
        raise typer.Exit(1)
