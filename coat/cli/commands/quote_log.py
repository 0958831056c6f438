"""`coat log`: load outcomes into the quote log, check their amounts, and export or prune it."""

import json
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, DecimalMark, Encoding, HeaderLine, Separator, Sheet, Url, parse_time
from coat.cli.output import answer, warn
from coat_store.errors import InputError

if TYPE_CHECKING:
    from coat_store.sql.database import Database
    from coat_store.workflows.offer_export import OfferExport

log = typer.Typer(
    name="log",
    no_args_is_help=True,
    help="Load, check, export or prune the log of quotes and outcomes.\n\nExample: coat log export --out this-week.csv",
)

_MAX_DAYS = 36_500
_EPOCH = datetime.fromtimestamp(0, UTC)
_LEFT_OUT_IN_WORDS = {
    "repeated_or_unshown": "that repeat an offer, or were never shown",
    "no_outcome": "with no outcome (--no-outcome declined counts them as refusals)",
    "too_recent": "whose time for an outcome has not passed (see --wait-hours)",
    "default_market": "that a catch-all with no config answered, so that their features were not logged",
    "own_table": "that a market's own table priced",
    "other_currency": "that an earlier version quoted in another currency",
    "unreadable": "with a value that training would refuse",
}
_AT_QUOTED_MARKUP = (
    "offers written at the quoted markup, though another amount was reported: {:,}. Amounts that come only with sales "
    "(net of tax or commission, in cents, or a line's total) are not the prices that were offered."
)


@log.command()
def export(
    out: Annotated[Path, typer.Option(help="The file to write: .csv or .parquet.")],
    product: Annotated[str | None, typer.Option(help="Only this product. By default all.")] = None,
    market: Annotated[str | None, typer.Option(help="Only this market; or '*', all that the catch-all priced.")] = None,
    since: Annotated[str | None, typer.Option(help="From this date or time; UTC unless it has a zone.")] = None,
    until: Annotated[str | None, typer.Option(help="Up to this date or time, which is not included.")] = None,
    no_outcome: Annotated[
        Literal["skip", "declined"] | None,
        typer.Option(help="Skip offers with no outcome, or count them as declined. Default: skip, unless that biases."),
    ] = None,
    wait_hours: Annotated[
        int,
        typer.Option(min=0, max=24 * _MAX_DAYS, help="How late an outcome may come. Younger offers may be left out."),
    ] = 24,
    as_json: AsJson = False,
) -> None:
    """Write the logged offers, one a row, as a log that coat train reads with the same config.

    Example: coat log export --out this-week.csv --since 2026-03-01
    """
    from coat.cli.offer_file import NoOffersError, write_offers
    from coat_service.wording.formats import minute
    from coat_store.workflows.offer_export import OfferExport
    from coat_store.workflows.product_offers import Selection

    start, end = parse_time("--since", since), parse_time("--until", until)
    if start and end and start >= end:
        raise InputError("--since is not before --until, so no quote lies between them. Change one.")
    wait = timedelta(hours=wait_hours)
    declined_after, due_after = wait if no_outcome == "declined" else None, None if no_outcome else wait
    with closing(_database()) as database:
        offers = OfferExport(database, Selection(product, market, start, end, declined_after, due_after))
        # With no dates the file is meant to follow the log, pruning included.
        if (start or end) and out.exists() and offers.pruned_until > (start or _EPOCH):
            raise InputError(
                f"The log is pruned up to {minute(offers.pruned_until)} UTC, so {out} may hold offers that the "
                "log has lost. It is left as it was. Give --out a new name, or delete the file."
            )
        try:
            write_offers(offers.header, offers.rows(), out)
        except NoOffersError as error:
            cure = "Check --since, --until and the outcomes, or give --out a new name."
            raise InputError("\n".join([f"{error} {cure}", *_left_out(offers)])) from error
    _print_export(offers, out, as_json)


@log.command()
def prune(
    keep_days: Annotated[int, typer.Option(min=0, max=_MAX_DAYS, help="Delete quotes older than this.")],
    as_json: AsJson = False,
) -> None:
    """Delete old quotes and their outcomes, of every product. Policies and the audit stay.

    Example: coat log prune --keep-days 400
    """
    from coat_store.workflows.rollup import pruning

    with closing(_database()) as database:
        pruned = pruning.prune(database, datetime.now(UTC) - timedelta(days=keep_days))
    words = f"Deleted quotes: {pruned.quotes:,}. Deleted outcomes: {pruned.outcomes:,}."
    if pruned.quotes:
        words += " A sale that is reported for one of them from now on counts only as unmatched, in `coat monitor`."
    answer(pruned, words, as_json)


@log.command()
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
    if (source := TableSource(file, how)).is_database:
        raise InputError("Outcomes are loaded from files, not from a database. Save the query's rows as CSV.")
    reading = Reading(sold=sold, rows=rows, refunded_rows=refunded_rows, refunds=refunds)
    with open_admin(url) as admin:
        loader = OutcomeLoader(admin, partial(typer.echo, err=True), reading, product=product)
        report = loader.load(source)
    warn(report.warnings)
    answer(report, report.in_words(), as_json)
    if report.bad_rows:
        raise typer.Exit(1)


@log.command()
def amounts(
    market: Annotated[str | None, typer.Argument(help="Only this market.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="The most to list, newest first.")] = 100,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the reported amounts that cannot be right. Each counts at its quoted markup until it is corrected.

    Example: coat log amounts JFK-LAX
    """
    from coat.cli.terminal.monitoring import amounts_in_words
    from coat_store.quote_log.amount_faults import AmountQuery

    with open_admin(url, catch_up=True) as admin:
        faults = admin.amount_faults(AmountQuery(market=market, product=product, limit=limit))
    answer(faults, amounts_in_words(faults), as_json)


def _database() -> "Database":
    from coat_store.sql.database import Database
    from coat_store.store import StoreSettings

    return Database(StoreSettings.from_environment().database_url.get_secret_value())


def _print_export(offers: "OfferExport", out: Path, as_json: bool) -> None:
    """Print an export's counts, and warn if it is empty or looks as though only sales were reported."""
    if as_json:
        counts = {"offers": offers.offers, "accepted": offers.accepted, "refunded": offers.refunded}
        counts["at_quoted_markup"] = offers.at_quoted_markup
        typer.echo(json.dumps(counts | {"left_out": offers.left_out, "unmatched": dict(offers.unmatched)}, indent=2))
    else:
        refunds = f" Refunded, and so not accepted: {offers.refunded:,}." if offers.refunded else ""
        typer.echo(f"Wrote {out}. Offers: {offers.offers:,}. Accepted: {offers.accepted:,}.{refunds}")
        for line in _left_out(offers):
            typer.echo(line)
    if offers.at_quoted_markup:
        warn([_AT_QUOTED_MARKUP.format(offers.at_quoted_markup)])
    if not offers.offers:
        warn([f"there is no offer to export, so {out} has only a header."])
    if offers.left_out["no_outcome"] and offers.offers == offers.accepted + offers.refunded > 0:
        warn(["every outcome is a sale. If only sales are reported, add --no-outcome declined."])


def _left_out(offers: "OfferExport") -> list[str]:
    lines = [f"Left out {count:,} {_LEFT_OUT_IN_WORDS[cause]}." for cause, count in offers.left_out.most_common()]
    if offers.resume_at:
        lines.append(f"Begin the next export with --since {offers.resume_at.isoformat()} to include the newest.")
    if unmatched := offers.unmatched.in_words():
        lines.append(" ".join(["Left out, and of any product or market:", *unmatched]))
    return lines
