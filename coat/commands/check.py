"""`coat check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coat.commands.options import AsJson, OfferLog, SkipBadRows
from coat.commands.output import answer, warn
from coat.commands.stopping import stoppable

if TYPE_CHECKING:
    from trainer.checking import MarketCheck


def check(
    data: OfferLog,
    config: Annotated[Path, typer.Option(help="The TOML config.")] = Path("coat.toml"),
    skip_bad_rows: SkipBadRows = False,
    as_json: AsJson = False,
) -> None:
    """Check a config and an offer log without training, and show what each market has to learn from.

    Exits with 2 if either is wrong, and with 1 if a market would fail before its models are fitted.

    Example: coat check offers.csv --config coat.toml
    """
    from trainer.config.loading import load_config
    from trainer.tables.source import Source

    settings = load_config(config)
    from trainer.checking import check_log

    with stoppable("Stopped."):
        found = check_log(Source(data, settings.file), settings, skip_bad_rows=skip_bad_rows)
    warn(found.warnings)
    statuses = [market.status for market in found.markets]
    total = f"Markets ready to train: {statuses.count('ready')} of {len(statuses)}."
    answer(found, "\n".join([*map(_in_words, found.markets), total]), as_json)
    if "failed" in statuses:
        raise typer.Exit(1)


def _in_words(market: "MarketCheck") -> str:
    days = f", {market.first_day} to {market.last_day}" if market.first_day else ""
    heading = (
        f"{market.market}: {market.status}. Offers: {market.rows:,}{days}. "
        f"Accepted: {market.accepted:,} ({market.accepted / market.rows:.1%}). "
        f"Markups: {market.markups:,}, from {market.lowest_markup:,.10g} to {market.highest_markup:,.10g}."
    )
    return "\n  ".join(filter(None, [heading, market.reason, *(f"Warning: {each}" for each in market.warnings)]))
