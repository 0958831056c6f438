"""`coat demo` and `coat replay`, which run COAT on a simulated airline."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from coat.cli.options import AsJson
from coat.cli.output import stoppable, warn
from coat_store.errors import InputError

if TYPE_CHECKING:
    from coat.replay.pilot import ReplayDesign
    from coat_store.document import Document
    from coat_trainer.simulation.network import Network

_Week = TypeVar("_Week")


def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Keep the service running at the end, until Ctrl-C.")] = False,
) -> None:
    """Tell the whole story on a simulated airline, in a scratch folder: vary a fixed table, train and promote.

    Example: coat demo --serve
    """
    from coat.replay.demo import run_demo

    run_demo(keep_serving=serve)


def replay(
    loop: Annotated[bool, typer.Option("--loop", help="Run the closed loop. It is the default.")] = False,
    routes: Annotated[
        int | None, typer.Option(min=1, max=200, help="Loop: a network of this many routes, on one national table.")
    ] = None,
    world: Annotated[
        str | None, typer.Option(help="Loop: the simulated demand. Default: segments, or mixed with --routes.")
    ] = None,
    weeks: Annotated[int | None, typer.Option(min=1, max=26, help="Loop: weekly rounds. Default: 6.")] = None,
    pilot: Annotated[bool, typer.Option("--pilot", help="Run the paper's pilot.")] = False,
    test_markets: Annotated[
        int | None, typer.Option(min=1, max=50, help="Pilot: markets that COAT prices. Default: 12.")
    ] = None,
    control_markets: Annotated[
        int | None, typer.Option(min=2, max=100, help="Pilot: markets on the old prices. Default: 30.")
    ] = None,
    old_weeks: Annotated[int | None, typer.Option(min=2, max=104, help="Pilot: weeks before it. Default: 9.")] = None,
    live_weeks: Annotated[int | None, typer.Option(min=1, max=104, help="Pilot: weeks of it. Default: 17.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Pilot: how many markets train at once. Default: 1.")
    ] = None,
    bookings: Annotated[
        int | None,
        typer.Option(
            min=100,
            max=10_000,
            help="In a mean market, each week. Default: 8000, 1000 with --routes, or 1200 in the pilot.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides who books and buys.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder in which to keep the log, runs, store and result.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop on a simulated airline: from a fixed table, vary prices, retrain weekly and promote.

    With --pilot it runs the paper's pilot instead, which takes up to half an hour, and sets its estimate beside the
    true effect.

    Example: coat replay --routes 40 --weeks 8
    """
    of_loop = {"--loop": loop or None, "--routes": routes, "--world": world, "--weeks": weeks}
    of_pilot = {
        "--test-markets": test_markets,
        "--control-markets": control_markets,
        "--old-weeks": old_weeks,
        "--live-weeks": live_weeks,
        "--workers": workers,
    }
    if pilot:
        from coat.replay.pilot import ReplayDesign

        _refuse_any(of_loop, "applies only to the loop. Leave it out, or leave out --pilot.")
        sizes = test_markets or 12, control_markets or 30, old_weeks or 9, live_weeks or 17, bookings or 1200
        _replay_pilot(ReplayDesign(*sizes, seed), workers or 1, out, as_json)
    else:
        _refuse_any(of_pilot, "applies only to the pilot. Add --pilot, or leave it out.")
        usual_world, usual_bookings = ("mixed", 1000) if routes else ("segments", 8000)
        world = usual_world if world is None else world
        _replay_loop(world, routes, weeks or 6, bookings or usual_bookings, seed, out, as_json)


def _refuse_any(options: Mapping[str, object], why: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} {why}")


def _replay_loop(
    world: str, routes: int | None, weeks: int, bookings: int, seed: int, out: Path | None, as_json: bool
) -> None:
    from coat.replay.closed_loop import (
        HEADING,
        ExplorationSettings,
        LoopDesign,
        LoopResult,
        loop_in_words,
        run_loop,
        week_in_words,
    )
    from coat.replay.in_process import local_installation

    exploration, network = ExplorationSettings(), _network(world, routes, seed)
    design = LoopDesign(network, weeks, bookings * len(network.routes), seed, exploration)
    start = f"From one national table for {routes:,} routes" if routes and routes > 1 else "From a fixed table"
    with stoppable("Stopped."), _folder(out) as folder, local_installation(folder) as installation:
        typer.echo(
            f"{start} and no log: {design.bookings:,} simulated bookings a week, with --vary {exploration.vary} "
            f"--vary-share {exploration.vary_share} and --challenge {exploration.challenge}.\n\n{HEADING}",
            err=as_json,
        )
        ended = _shown(run_loop(design, installation), week_in_words, as_json)
        result = LoopResult(
            world=world, routes=routes, bookings=bookings, seed=seed, exploration=exploration, weeks=ended
        )
        document = _saved(result, folder / "loop.json")
    typer.echo(document if as_json else f"\n{loop_in_words(ended)}")


def _network(world: str, routes: int | None, seed: int) -> "Network":
    """The network of that shape or, without `routes`, the single market of that world."""
    from coat_trainer.simulation.network import one_market
    from coat_trainer.simulation.network_shapes import SHAPES, draw_routes
    from coat_trainer.simulation.worlds import LOOP_WORLDS

    if world not in (known := SHAPES if routes else LOOP_WORLDS):
        which = "for a network" if routes else "for a single market"
        cure = " Or add --routes." if world in SHAPES else ""
        raise InputError(f'There is no world "{world}" {which}. Give --world one of: {", ".join(known)}.{cure}')
    return draw_routes(SHAPES[world], routes, seed) if routes else one_market(LOOP_WORLDS[world])


def _replay_pilot(design: "ReplayDesign", workers: int, out: Path | None, as_json: bool) -> None:
    from coat.replay.pilot import HEADING, measure_replay, result_in_words, simulate_weeks, week_in_words

    with stoppable("Stopped."), _folder(out) as folder:
        typer.echo(HEADING, err=as_json)
        weeks = _shown(simulate_weeks(design, folder, workers), week_in_words, as_json)
        result = measure_replay(design, weeks, folder)
        document = _saved(result, folder / "replay.json")
    warn(result.pilot.warnings)
    typer.echo(document if as_json else f"\n{result_in_words(result)}")


def _shown(weeks: Iterator[_Week], in_words: Callable[[_Week], str], as_json: bool) -> tuple[_Week, ...]:
    """Print each week as it ends, and return them all."""
    ended = []
    for week in weeks:
        typer.echo(in_words(week), err=as_json)
        ended.append(week)
    return tuple(ended)


def _saved(result: "Document", file: Path) -> str:
    """Write the result as JSON, and return the text."""
    document = result.model_dump_json(indent=2)
    file.write_text(f"{document}\n", encoding="utf-8")
    return document


@contextmanager
def _folder(out: Path | None) -> Iterator[Path]:
    """Yield the replay's working folder: `out`, which must be new or empty, or else a temporary one."""
    if out is None:
        with TemporaryDirectory(prefix="coat-replay-") as scratch:
            yield Path(scratch)
        return
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists and is not an empty folder. Give --out a new one.")
    out.mkdir(parents=True, exist_ok=True)
    yield out.resolve()
