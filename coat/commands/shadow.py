"""`coat shadow`: trying a version on real quotes without showing it to anyone."""

from typing import Annotated

import typer

from coat.admin.reaching import open_admin
from coat.commands.options import AsJson, Market, Product, Reason, Url
from coat.commands.output import answer

shadow = typer.Typer(
    name="shadow",
    no_args_is_help=True,
    help="Price and log a version beside the live one, unseen.\n\nExample: coat shadow start JFK-LAX",
)


@shadow.command()
def start(
    market: Market,
    version: Annotated[int | None, typer.Option(help="By default the newest.")] = None,
    product: Product = None,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Run a version in shadow, until it is stopped or the live version changes.

    Example: coat shadow start JFK-LAX --version 4
    """
    from policy_store.records import ShadowStart

    with open_admin(url) as admin:
        move = admin.start_shadow(ShadowStart(market=market, product=product, version=version, reason=reason))
    text = f"{move.market} ({move.product}): version {move.version} is in shadow."
    answer(move, text, as_json)


@shadow.command()
def stop(
    market: Market, product: Product = None, reason: Reason = None, url: Url = None, as_json: AsJson = False
) -> None:
    """End a market's shadow. Its results are kept.

    Example: coat shadow stop JFK-LAX
    """
    from policy_store.records import MarketChange

    with open_admin(url) as admin:
        move = admin.stop_shadow(MarketChange(market=market, product=product, reason=reason))
    done = f"version {move.previous_version} is no longer" if move.previous_version else "no version was"
    answer(move, f"{move.market} ({move.product}): {done} in shadow.", as_json)


@shadow.command()
def results(market: Market, product: Product = None, url: Url = None, as_json: AsJson = False) -> None:
    """Compare the shadow's markups with the live ones, on the quotes that both priced.

    Example: coat shadow results JFK-LAX
    """
    from policy_store.records import MarketChoice

    with open_admin(url) as admin:
        found = admin.shadow_results(MarketChoice(market=market, product=product))
    if as_json:
        typer.echo(found.model_dump_json(indent=2))
    elif not found.quotes:
        typer.echo(f"{found.market} ({found.product}): no quote has been logged with a shadow yet.")
    else:
        typer.echo(
            f"{found.market} ({found.product}): version {found.shadow_version} in shadow, {found.quotes:,} quotes\n"
            f"Dearer in {found.dearer:,}, cheaper in {found.cheaper:,}, the same in {found.same:,}.\n"
            f"Mean markup: {found.mean_live_markup:.2f} live, {found.mean_shadow_markup:.2f} in shadow."
        )
