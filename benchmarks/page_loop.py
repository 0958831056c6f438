"""Runs the weekly loop on simulated pages through a real `coat serve`, from flat prices and no log.

python -m benchmarks.page_loop [--weeks 6] [--bookings 20000] [--worlds vertical]
"""

import argparse
import shlex
from collections.abc import Iterator

import numpy as np
import polars as pl

from benchmarks.page_worlds import FLIGHT, MARKET, WORLDS, PageWorld
from benchmarks.simulated import print_table
from coat.replay.scratch import Scratch, scratch_service
from coat_service.quoting.messages import MAX_BATCH
from coat_store.versions.records import StoredPolicy


def _sell(service: Scratch, world: PageWorld, bookings: pl.DataFrame, random: np.random.Generator) -> int:
    """Quote every product to each booking, and report the outcomes. Returns the pages that broke the ladder."""
    broken = 0
    for batch in bookings.iter_slices(MAX_BATCH // len(world.old)):
        own = batch.drop("booking", "unit")
        requests = batch.select("market", "booking", "unit", context=own.drop("market").to_struct()).to_dicts()
        quotes = service.quotes([each | {"product": name} for name in world.old for each in requests])
        markups = np.array([float(quote["markup"]) for quote in quotes]).reshape(len(world.old), -1)
        sold = world.sell(own, markups, random).ravel()
        service.outcomes(
            [{"quote_id": each["quote_id"], "accepted": bool(one)} for each, one in zip(quotes, sold, strict=True)]
        )
        broken += int((~world.keeps_ladder(markups)).sum())
    return broken


def run_weeks(world: PageWorld, weeks: int, bookings: int, seed: int) -> Iterator[tuple[float, int]]:
    """After each release, the live tables' share of the best revenue, and the week's pages that broke the ladder."""
    random = np.random.default_rng(seed)
    fresh = world.draw_bookings(3_000, random)
    best = world.revenue(fresh, world.best(fresh)).mean()
    with scratch_service() as service:
        (service.folder / "coat.toml").write_text(world.config())
        world.table().write_csv(service.folder / "today.csv")
        for command in (
            "import today.csv --config coat.toml --out today",
            "publish today --promote",
            f"experiment start --all --vary 0.25 --seed {seed}",
        ):
            service.run(shlex.split(command))
        for week in range(weeks):
            ids = week * bookings + np.arange(bookings)
            service.wait_for_prices()
            broken = _sell(
                service,
                world,
                world.draw_bookings(bookings, random).with_columns(booking=ids, unit=ids // FLIGHT),
                random,
            )
            service.wait_for_log()
            for command in (
                "log export --out offers.parquet",
                f"train offers.parquet --config coat.toml --out week-{week} --refine-live",
                f"publish week-{week} --promote --challenge 0.25",
            ):
                service.run(shlex.split(command))
            answers = (
                service.client.get("/v1/admin/policy", params={"market": MARKET, "product": name}) for name in world.old
            )
            live = [StoredPolicy.model_validate_json(each.content).policy for each in answers]
            yield world.revenue(fresh, world.priced(live, fresh)).mean() / best, broken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=["nested logit", "vertical"])
    parser.add_argument("--weeks", type=int, default=6)
    parser.add_argument("--bookings", type=int, default=20_000, help="In a week.")
    parser.add_argument("--seed", type=int, default=0)
    arguments, rows = parser.parse_args(), []
    for name in arguments.worlds:
        shares, broken = zip(*run_weeks(WORLDS[name], arguments.weeks, arguments.bookings, arguments.seed), strict=True)
        rows.append([name, *(f"{each:.3f}" for each in shares), str(sum(broken))])
    print_table(["World", *(f"Week {week + 1}" for week in range(arguments.weeks)), "Pages off the ladder"], rows)


if __name__ == "__main__":
    main()
