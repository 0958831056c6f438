"""`coat replay`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from coat.commands.options import AsJson
from coat.commands.output import warn
from coat.commands.stopping import stoppable
from policy_store.errors import InputError


def replay(
    test_markets: Annotated[int, typer.Option(min=1, max=50, help="Markets that COAT prices.")] = 12,
    control_markets: Annotated[int, typer.Option(min=2, max=100, help="Markets that keep the old prices.")] = 30,
    old_weeks: Annotated[int, typer.Option(min=2, max=104, help="Weeks before the pilot.")] = 9,
    live_weeks: Annotated[int, typer.Option(min=1, max=104, help="Weeks of the pilot.")] = 17,
    bookings: Annotated[int, typer.Option(min=100, max=10_000, help="In each market, each week.")] = 1200,
    seed: Annotated[int, typer.Option(min=0, help="Decides the airline, and who books and buys.")] = 0,
    workers: Annotated[int, typer.Option(min=1, help="How many markets train at once.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder in which to keep the log, runs, store and result.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a pilot on a simulated airline, retraining weekly, and set its estimate beside the true effect.

    The defaults are the paper's pilot, which takes up to half an hour.

    Example: coat replay --test-markets 2 --live-weeks 4
    """
    from coat.replay.result import HEADING, conclude, result_in_words, week_in_words
    from coat.replay.weeks import Design, play

    design = Design(test_markets, control_markets, old_weeks, live_weeks, bookings, seed)
    with stoppable("Stopped."), _folder(out) as folder:
        typer.echo(HEADING, err=as_json)
        weeks = []
        for week in play(design, folder, workers):
            typer.echo(week_in_words(week), err=as_json)
            weeks.append(week)
        result = conclude(design, weeks, folder)
        document = result.model_dump_json(indent=2)
        (folder / "replay.json").write_text(f"{document}\n", encoding="utf-8")
    warn(result.pilot.warnings)
    typer.echo(document if as_json else f"\n{result_in_words(result)}")


@contextmanager
def _folder(out: Path | None) -> Iterator[Path]:
    if out is None:
        with TemporaryDirectory(prefix="coat-replay-") as scratch:
            yield Path(scratch)
        return
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Give --out a new one.")
    out.mkdir(parents=True, exist_ok=True)
    yield out.resolve()
