"""Trains once on simulated pages of several products, beside each product alone and a multinomial logit.

    python -m benchmarks.pages [--seeds 5] [--bookings 80000] [--worlds vertical budget]

A table counts only if it is recommended. The logit is choice-learn's, and its prices are always taken.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.page_worlds import WORLDS, PageWorld
from benchmarks.simulated import print_table
from coat_store.policy.policy import Policy
from coat_trainer.config.loader import parse_config
from coat_trainer.core.arrays import Floats
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.runs.folder import Run
from coat_trainer.training.fleet import train

_KIND = ("days", "fare", "channel")


def live_tables(world: PageWorld, folder: Path) -> list[Policy]:
    world.table().write_csv(file := folder / "today.csv")
    return list(import_table(file, parse_config(world.config(), "coat.toml")).policies)


def train_on(log: pl.DataFrame, config: str, live: Sequence[Policy], folder: Path) -> Run:
    with TemporaryDirectory(dir=folder) as own:
        log.write_parquet(file := Path(own, "log.parquet"))
        return train(file, parse_config(config, "coat.toml"), Path(own, "run"), workers=1, refine=live)


def _recommended(run: Run) -> list[Policy]:
    return [each for each in run.policies if each.evidence and each.evidence.recommendation == "promote"]


def logit_markups(world: PageWorld, log: pl.DataFrame, kinds: pl.DataFrame) -> Floats:
    """The best markups within 20% of today's, by a logit over the baskets.

    Each basket has an intercept for each level of each feature, and each level has a price coefficient.
    """
    from choice_learn.data import ChoiceDataset
    from choice_learn.models import SimpleMNL

    pages = log.pivot("product", index=["cart", *_KIND], values=["markup", "accepted"])
    markups, sold = (
        pages.select(f"{column}_{name}" for name in world.old).to_numpy().T for column in ("markup", "accepted")
    )
    baskets = np.vstack([world.baskets, np.zeros(len(world.old))])
    levels = pl.concat([each.select(_KIND) for each in (kinds, pages)]).to_dummies(drop_first=True).to_numpy()
    levels = np.column_stack([np.ones(len(levels)), levels])

    def features(own: Floats, prices: Floats) -> Floats:
        by_basket = np.column_stack([np.eye(len(baskets))[:, :-1], np.zeros(len(baskets))])[None].repeat(len(own), 0)
        by_basket[:, :, -1] = (baskets @ np.nan_to_num(prices)).T / 100
        return np.einsum("nbf,nl->nbfl", by_basket, own).reshape(len(own), len(baskets), -1).astype(np.float32)

    def dataset(own: Floats, prices: Floats, chosen: Floats) -> ChoiceDataset:
        available = ((baskets @ np.isnan(prices)).T == 0).astype(np.float32)
        return ChoiceDataset(
            chosen, items_features_by_choice=features(own, prices), available_items_by_choice=available
        )

    model = SimpleMNL(intercept=None, optimizer="lbfgs", epochs=300)
    chosen = (baskets[:, :, None] == np.nan_to_num(sold)).all(axis=1).argmax(axis=0)
    model.fit(dataset(levels[len(kinds) :], markups, chosen))
    best, every = [], world.choices(2)
    for own, today in zip(levels, world.today(kinds).T, strict=False):
        choices = every[:, (np.abs(every - today[:, None]) <= 0.2 * today[:, None] + 2.5).all(axis=0)]
        count = choices.shape[1]
        shares = np.asarray(model.predict_probas(dataset(np.tile(own, (count, 1)), choices, np.zeros(count, int))))
        best.append(choices[:, (shares * (baskets @ choices).T).sum(axis=1).argmax()])
    return np.array(best).T


def measure(world: PageWorld, bookings: int, seed: int, *, with_logit: bool) -> dict[str, float]:
    """Shares are of the revenue of the best markups for each booking."""
    log = world.draw_log(bookings, seed)
    kinds = log.select(_KIND).unique().sort(_KIND)
    with TemporaryDirectory() as name:
        live, started = live_tables(world, Path(name)), time.perf_counter()
        run = train_on(log, world.config(), live, Path(name))
        together = time.perf_counter()
        alone = [
            train_on(log.filter(product=each.product), world.config(each.product), [each], Path(name)) for each in live
        ]
        ended = time.perf_counter()

    def share(markups: Floats) -> float:
        return float(world.revenue(kinds, markups).mean() / world.revenue(kinds, world.best(kinds)).mean())

    ours = world.priced([*live, *_recommended(run)], kinds)
    today, claim = share(world.today(kinds)), run.summary.markets[0].live.uplift
    gain = share(world.priced(run.policies, kinds)) / today - 1
    return {
        "Today": today,
        "Each alone": share(world.priced([*live, *(policy for each in alone for policy in _recommended(each))], kinds)),
        "Logit": share(logit_markups(world, log, kinds)) if with_logit else np.nan,
        "COAT": share(ours),
        "Worst": share(ours),
        "Promoted": bool(_recommended(run)),
        "Interval holds": not claim or claim.low - 1e-9 <= gain <= claim.high + 1e-9,
        "Ladder holds": world.keeps_ladder(world.priced(run.policies, kinds)).all(),
        "Time over one's": (together - started) / (ended - together) * len(live),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--bookings", type=int, default=80_000)
    parser.add_argument("--no-logit", action="store_true", help="Leave out the logit, which needs TensorFlow.")
    arguments = parser.parse_args()
    seeds, rows = range(arguments.first_seed, arguments.first_seed + arguments.seeds), []
    measure(WORLDS["unrelated"], 4_000, 0, with_logit=False)  # Loads the libraries, so that they are not timed.
    for name in arguments.worlds:
        runs = pl.DataFrame(
            [measure(WORLDS[name], arguments.bookings, seed, with_logit=not arguments.no_logit) for seed in seeds]
        )
        shares = runs.select(pl.nth(range(4)).mean(), pl.min("Worst")).row(0)
        counts = (f"{count} of {len(seeds)}" for count in runs.select(pl.nth(5, 6, 7).cast(int).sum()).row(0))
        rows.append([name, *(f"{each:.3f}" for each in shares), *counts, f"{runs[:, -1].median():.1f}"])
    print_table(["World", *runs.columns], rows)


if __name__ == "__main__":
    main()
