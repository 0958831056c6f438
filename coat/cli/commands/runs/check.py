"""`coat check`: validates a config and an offer log without training."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coat.cli.options import AsJson, OfferLog, SkipBadRows
from coat.cli.output import answer, warn
from coat.cli.signals import stoppable

if TYPE_CHECKING:
    from coat_trainer.training.preflight import MarketCheck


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
    from coat_trainer.config.loader import load_config
    from coat_trainer.files.source import TableSource

    settings = load_config(config)
    from coat_trainer.training.preflight import check_log

    with stoppable("Stopped."):
        found = check_log(TableSource(data, settings.file), settings, skip_bad_rows=skip_bad_rows)
    warn(found.warnings)
    statuses = [market.status for market in found.markets]
    total = f"Markets ready to train: {statuses.count('ready')} of {len(statuses)}."
    answer(found, "\n".join([*map(_in_words, found.markets), total]), as_json)
    if "failed" in statuses:
        raise typer.Exit(1)


def _in_words(market: "MarketCheck") -> str:
    """Format a market's status and counts, with its reason and warnings on indented lines."""
    days = f", {market.first_day} to {market.last_day}" if market.first_day else ""
    sample = "" if market.seen is None else f" (from a sample of {market.seen:,})"
    heading = (
        f"{market.market}: {market.status}. Offers: {market.rows:,}{sample}{days}. "
        f"Accepted: {market.accepted:,} ({market.accepted / market.rows:.1%}). "
        f"Markups: {market.markups:,}, from {market.lowest_markup:,.10g} to {market.highest_markup:,.10g}."
    )
    return "\n  ".join(filter(None, [heading, market.reason, *(f"Warning: {each}" for each in market.warnings)]))
