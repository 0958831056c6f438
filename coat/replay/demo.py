"""The story that `coat demo` tells: the closed loop on a network, by commands and HTTP, some quotes, and a rollback."""

import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import typer

from coat.replay.closed_loop import (
    CONFIG,
    HEADING,
    OFFERS,
    TABLE,
    ExplorationSettings,
    LiveTables,
    LoopDesign,
    loop_in_words,
    run_loop,
    week_in_words,
)
from coat.replay.scratch import Scratch, scratch_service
from coat_store.live.catalogue import Catalogue
from coat_store.versions.records import StoredPolicy
from coat_trainer.simulation.network_shapes import SHAPES, draw_routes

# More of its passengers are interested than is usual, so that two short weeks can prove a gain.
_SHAPE = replace(SHAPES["own_form"], interest=0.25)
_NETWORK = replace(draw_routes(_SHAPE, 8), max_rules=12)
_DESIGN = LoopDesign(_NETWORK, weeks=2, bookings=16_000, seed=0, exploration=ExplorationSettings())

_BUSINESS_TRIP = {"days_to_departure": 2, "fare_class": "Y", "trip_type": "round_trip", "weekend_stay": "no"}
_HOLIDAY = _BUSINESS_TRIP | {"days_to_departure": 75, "fare_class": "V", "weekend_stay": "yes"}
_BUSIEST = _NETWORK.routes[0]
_BOOKINGS = {
    f"A late business trip on {_BUSIEST.name}": (_BUSIEST.name, _BUSINESS_TRIP | {"miles": _BUSIEST.miles}),
    f"A holiday booked early on {_BUSIEST.name}": (_BUSIEST.name, _HOLIDAY | {"miles": _BUSIEST.miles}),
    "That holiday on a new route of 2,400 miles": ("NEW", _HOLIDAY | {"miles": 2400}),
}
"""The market and context of each sample booking."""


def run_demo(*, keep_serving: bool) -> None:
    """Run the loop, quote, roll back and score. With `keep_serving`, then serve until Ctrl-C."""
    # SIGTERM must stop the service and remove the folder, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with scratch_service() as scratch:
        heading(f"A simulated airline has {len(_NETWORK.routes)} routes, one price table by distance, and no log")
        typer.echo(f"It works in {scratch.folder}, which is removed at the end.")
        typer.secho(f"$ coat serve --port {scratch.client.base_url.port}", dim=True)
        installation = NarratedInstallation(scratch)
        weeks = list(run_loop(_DESIGN, installation))

        heading("Ask for quotes")
        _show_quotes(scratch)
        if (version := weeks[-1].next_version) > 1:
            heading("Roll the national table back, and promote it again, while the service runs")
            for command in "rollback '*'", f"promote '*' --version {version}":
                installation.run(command)
                _show_quotes(scratch)

        heading("Score the weeks against the simulated truth")
        typer.echo("\n".join([HEADING, *map(week_in_words, weeks), "", loop_in_words(weeks)]))
        if keep_serving:
            _keep_serving(scratch)


def _show_quotes(scratch: Scratch) -> None:
    """Print the live table's quote for each sample booking."""
    scratch.wait_for_prices()
    typer.echo("POST /v1/quote, on a fare of 249.00:")
    for name, (market, context) in _BOOKINGS.items():
        quote = scratch.post("/v1/quote", {"market": market, "fare": "249.00", "context": context})
        answer = "markup {markup}, price {price} {currency} (version {version}, {reason})".format_map(quote)
        typer.echo(f"  {name}: {answer}")


def _keep_serving(scratch: Scratch) -> None:
    """Print the console's address and the admin token, and block until Ctrl-C."""
    with suppress(KeyboardInterrupt):
        heading("The service is still running. Ctrl-C stops it.")
        address = scratch.client.base_url
        typer.echo(f"Open the console at {address.join('/console')} and sign in with the token below.")
        typer.echo(f"Try its routes at {address.join('/docs')}\nAdmin token: {scratch.admin_token}")
        scratch.wait()


@dataclass(frozen=True)
class NarratedInstallation:
    """The closed loop's `Installation`, by `coat` commands that are printed with their output."""

    scratch: Scratch

    @property
    def folder(self) -> Path:
        return self.scratch.folder

    def go_live(self) -> None:
        typer.secho(f"$ cat {TABLE}", dim=True)
        typer.echo((self.folder / TABLE).read_text(encoding="utf-8"), nl=False)
        self.run(f"import {TABLE} --config {CONFIG} --out today")
        self.run("publish today --promote")

    def vary(self, exploration: ExplorationSettings, seed: int) -> None:
        heading("Move the table up or down on some flights, to learn what other prices earn")
        self.run(
            f"experiment start --all --vary {exploration.vary} --vary-share {exploration.vary_share} --seed {seed}"
        )

    @contextmanager
    def serving(self, week: int) -> Iterator[Scratch]:
        heading(f"Week {week}: sell, train on all routes at once, and promote what is proven")
        typer.echo("The simulated booking engine asks /v1/quotes, and tells /v1/outcomes/batch who bought.")
        self.scratch.wait_for_prices()
        yield self.scratch
        self.scratch.wait_for_log()

    def export(self, since: datetime, out: Path) -> None:
        self.run(f"log export --since {since.isoformat(timespec='milliseconds')} --out {out.relative_to(self.folder)}")

    def retrain(self, week: int, exploration: ExplorationSettings | None) -> None:
        self.run(f"train {OFFERS} --config {CONFIG} --out week-{week} --refine-live")
        self.run(f"publish week-{week} --promote" + (f" --challenge {exploration.challenge}" if exploration else ""))

    def live(self) -> LiveTables:
        catalogue = Catalogue.model_validate_json(self._get("policies"))
        markets = (each.market for each in catalogue.markets if each.live_version)
        return {market: StoredPolicy.model_validate_json(self._get("policy", market=market)) for market in markets}

    def _get(self, operation: str, **query: str) -> bytes:
        return self.scratch.client.get(f"/v1/admin/{operation}", params=query).raise_for_status().content

    def run(self, arguments: str) -> None:
        """Print a `coat` command, then run it."""
        typer.secho(f"$ coat {arguments}", dim=True)
        self.scratch.run(shlex.split(arguments))


def heading(text: str) -> None:
    typer.secho(f"\n{text}", bold=True)
