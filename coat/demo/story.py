"""The story that `coat demo` tells, through the same commands and routes that a user would use."""

import shlex
import signal
from contextlib import suppress
from dataclasses import replace

import httpx
import polars as pl
import typer

from coat.demo.scratch import RunningService, Scratch, scratch_folder, wait_until
from policy_store.words import money_in_words
from trainer.simulation.logs import config_text, draw_log
from trainer.simulation.truth import score
from trainer.simulation.worlds import WORLDS

# Its old prices vary widely, so that a log small enough to train on in seconds can show the uplift.
WORLD = replace(WORLDS["segments"], scatter=0.5)
MARKETS = ("JFK-LAX", "ORD-SEA")
OFFERS_PER_MARKET = 8_000
QUOTED_MARKET = MARKETS[0]

_BUSINESS_TRIP = {
    "days_to_departure": 2,
    "depart_hour": 7,
    "depart_day": "Tue",
    "fare_class": "Y",
    "trip_type": "round_trip",
    "weekend_stay": "no",
}
_HOLIDAY = _BUSINESS_TRIP | {"days_to_departure": 75, "depart_day": "Sat", "fare_class": "V", "weekend_stay": "yes"}
_BOOKINGS = {"A late business trip": _BUSINESS_TRIP, "A holiday booked early": _HOLIDAY, "An unknown booking": {}}


def run_demo(*, keep_serving: bool) -> None:
    # Being terminated must stop the service and remove the folder, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with scratch_folder() as scratch:
        _heading("1. Simulate an airline")
        _simulate(scratch)

        _heading("2. Learn a rule table for each market")
        _run(scratch, "train offers.csv --config coat.toml --out first")

        _heading("3. Publish the tables, and promote those that the evidence supports")
        _run(scratch, "publish first --promote")

        _heading("4. Start the service and ask for quotes")
        with scratch.service() as service:
            typer.echo(f"$ coat serve --port {service.client.base_url.port}")
            _show_quotes(service.client, version=1)

            _heading("5. Promote a second, shorter table while the service runs")
            _run(scratch, "train one-market.csv --config short.toml --out second")
            _run(scratch, "publish second")
            _run(scratch, f"promote {QUOTED_MARKET} --version 2")
            _show_quotes(service.client, version=2)

            _heading("6. Roll it back")
            _run(scratch, f"rollback {QUOTED_MARKET}")
            _show_quotes(service.client, version=1)

            _heading("7. Score the live tables against the simulated truth, on bookings that they never saw")
            _run(scratch, "price first later.csv --out priced.csv")
            _show_earnings(pl.read_csv(scratch.folder / "priced.csv", try_parse_dates=True))

            if keep_serving:
                _keep_serving(scratch, service)


def _simulate(scratch: Scratch) -> None:
    log = draw_log(WORLD, OFFERS_PER_MARKET, markets=MARKETS)
    log.write_csv(scratch.folder / "offers.csv")
    log.filter(market=QUOTED_MARKET).write_csv(scratch.folder / "one-market.csv")
    later = draw_log(WORLD, OFFERS_PER_MARKET, seed=1, markets=MARKETS, weeks=range(26, 52))
    later.write_csv(scratch.folder / "later.csv")
    quick = config_text(WORLD).replace("[demand]\n", "[demand]\nborrow = false\ntime_budget = 0\n")
    for name, max_rules in {"coat.toml": 8, "short.toml": 5}.items():
        (scratch.folder / name).write_text(f"{quick}\n[rules]\nmax_rules = {max_rules}\n")
    typer.echo(
        f"{log.height:,} upgrade offers in {' and '.join(MARKETS)}, of which {log['accepted'].sum():,} were accepted.\n"
        f"They are in {scratch.folder}, which is removed at the end."
    )


def _show_quotes(client: httpx.Client, version: int) -> None:
    def quote(context: object) -> dict[str, object]:
        request = {"market": QUOTED_MARKET, "fare": "249.00", "context": context}
        return dict(client.post("/v1/quote", json=request).raise_for_status().json())

    wait_until(lambda: quote({})["version"] == version, f"the service to quote from version {version}")
    typer.echo(f"POST /v1/quote for {QUOTED_MARKET}, on a fare of 249.00:")
    for name, context in _BOOKINGS.items():
        answer = "markup {markup}, price {price} {currency} (version {version}, {reason})".format_map(quote(context))
        typer.echo(f"  {name}: {answer}")


def _show_earnings(priced: pl.DataFrame) -> None:
    for (market,), bookings in priced.group_by("market", maintain_order=True):
        earned = score(WORLD, bookings, bookings["quoted_markup"].to_numpy())
        typer.echo(
            f"{market}: {money_in_words(earned.revenue, 'USD')} a booking, {earned.uplift:+.1%} on the old prices' "
            f"{money_in_words(earned.old_revenue, 'USD')}, and {earned.share:.1%} of the most that could be earned."
        )


def _keep_serving(scratch: Scratch, service: RunningService) -> None:
    with suppress(KeyboardInterrupt):
        _heading("The service is still running. Ctrl-C stops it.")
        address = service.client.base_url
        typer.echo(f"Open the console at {address.join('/console')} and sign in with the token below.")
        typer.echo(f"Try its routes at {address.join('/docs')}\nAdmin token: {scratch.admin_token}")
        service.wait()


def _heading(text: str) -> None:
    typer.secho(f"\n{text}", bold=True)


def _run(scratch: Scratch, arguments: str) -> None:
    typer.secho(f"$ coat {arguments}", dim=True)
    scratch.run(shlex.split(arguments))
