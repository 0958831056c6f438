"""`coat log amounts`, which lists the reported amounts that cannot be right."""

from typing import Annotated

import typer

from coat.admin.connection import catch_up, open_admin
from coat.cli.options import AsJson, Url
from coat.cli.output import answer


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
    from coat.cli.terminal.monitoring import describe_amounts
    from coat_store.admin import Admin
    from coat_store.quote_log.amount_faults import AmountQuery

    with open_admin(url) as admin:
        if url is None:
            catch_up()
        faults = admin.call(Admin.amount_faults, AmountQuery(market=market, product=product, limit=limit))
    answer(faults, describe_amounts(faults), as_json)
