"""`coat price`."""

from pathlib import Path
from typing import Annotated

import typer


def price(
    run: Annotated[Path, typer.Argument(help="The folder that `coat train` wrote.")],
    bookings: Annotated[Path, typer.Argument(help="The bookings to price: CSV or Parquet.")],
    out: Annotated[Path, typer.Option(help="The file to write: .csv or .parquet.")],
) -> None:
    """Price a file of bookings with a run's rules.

    Writes the bookings, in order, with quoted_markup, rule and reason added. Needs no store.

    Example: coat price run bookings.csv --out priced.csv
    """
    from trainer import pricing
    from trainer.runs import read_run

    reasons = pricing.price(read_run(run), bookings, out)
    counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    typer.echo(f"Wrote {out}: {counts}.")
