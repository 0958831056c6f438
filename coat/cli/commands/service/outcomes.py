"""`coat log outcomes`, which loads a file of outcomes into the quote log."""

from functools import partial
from typing import Annotated, Literal

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, DecimalMark, Encoding, HeaderLine, Separator, Sheet, Url
from coat.cli.output import answer, warn


def outcomes(
    file: Annotated[str, typer.Argument(help="CSV, xlsx, Parquet or JSON Lines; or a folder or a glob of them.")],
    sold: Annotated[bool, typer.Option("--sold", help="Every row is a sale; for a file with no accepted.")] = False,
    rows: Annotated[
        Literal["add", "latest"] | None,
        typer.Option(help="A quote's sale rows are passengers to add, or repeats of which the latest counts."),
    ] = None,
    refunded_rows: Annotated[
        Literal["sales", "refunds"] | None,
        typer.Option(help="Rows marked refunded are sales that came back, or refunds of the quote's other rows."),
    ] = None,
    refunds: Annotated[
        Literal["new", "repeated"] | None,
        typer.Option(help="What a refund row is when nothing tells it from one in an earlier file."),
    ] = None,
    product: Annotated[str | None, typer.Option(help="Leave out the outcomes of other products' quotes.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: Annotated[str | None, typer.Option(help="The order of its dates: dmy, mdy or ymd.")] = None,
    separator: Separator = None,
    header_line: HeaderLine = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Load sales, refunds and other outcomes from a table with a quote_id column.

    It may also have accepted, shown, markup, quantity, refunded, refunded_quantity, correction and reported_at. Rows
    for each passenger add up, and a negative row is a refund.

    Bad rows are listed and give exit code 1; the other rows are loaded. Loading a file twice changes nothing.

    Example: coat log outcomes sales-2026-03-16.csv
    """
    from coat.outcome_files.loader import OutcomeLoader
    from coat.outcome_files.quote_rows import Reading
    from coat_trainer.config.file import file_settings
    from coat_trainer.files.source import TableSource

    how = file_settings(
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        separator=separator,
        header_line=header_line,
    )
    reading = Reading(sold=sold, rows=rows, refunded_rows=refunded_rows, refunds=refunds)
    with open_admin(url) as admin:
        loader = OutcomeLoader(admin, partial(typer.echo, err=True), reading, product=product)
        report = loader.load(TableSource(file, how))
    warn(report.warnings)
    answer(report, report.in_words(), as_json)
    if report.bad_rows:
        raise typer.Exit(1)
