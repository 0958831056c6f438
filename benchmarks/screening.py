"""False alarms and power of the screening for rows that are no offers: `python -m benchmarks.screening`.

Every log is simulated. A robot's or a placeholder's rows are planted, so it is known how many should go.
"""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.simulation.logs import config_text, draw_log
from coat_trainer.simulation.worlds import CONFOUNDED_WORLDS, STRESS_WORLDS, WORLDS

PRICES = tuple(range(30, 85, 5))
CONFIG: dict[str, Any] = {
    "columns": {"market": "market", "markup": "markup", "accepted": "accepted"},
    "features": {"days": {"type": "number", "cuts": [7, 14, 30]}, "channel": {"type": "category"}},
}
_SETTINGS = ((600, 0.6), (4_000, 0.6), (30_000, 0.6), (4_000, 0.1), (30_000, 0.1))  # Offers, and the share who listen.
_SEEDS, _LUMPY_LOGS = 10, 400


@dataclass
class Airline:
    """A simulated seat offer. Of those who listen, half would pay 75 within two weeks of departure, and 45 before."""

    rows: int
    listen: float = 0.6
    seed: int = 0

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)

    def offers(self, share: float = 1, keen: float = 1, scale: float = 1, **choices: Sequence[Any]) -> pl.DataFrame:
        """Honest offers, `share` of `rows` in number, with each column drawn from its choices."""
        size = round(share * self.rows)
        choices = {"market": ["A"], "days": range(42), "channel": ["web", "app"], "markup": PRICES} | choices
        log = pl.DataFrame({name: self.random.choice(values, size) for name, values in choices.items()})
        markup, late = log["markup"].to_numpy().astype(float), log["days"].to_numpy() < 14
        chance = keen * self.listen * expit(np.where(late, (75 - markup / scale) / 12, (45 - markup / scale) / 9))
        return log.with_columns(markup=markup, accepted=self.random.random(size) < chance, planted=False)

    def planted(self, share: float, accepted: float = 0, **choices: Any) -> pl.DataFrame:
        """Rows to plant among the real offers. `accepted` is the share of them that are marked as sold."""
        rows = self.offers(share, **choices)
        return rows.with_columns(accepted=self.random.random(len(rows)) < accepted, planted=True)

    def robot(self, share: float = 0.3, accepted: float = 0, **choices: Sequence[Any]) -> pl.DataFrame:
        """Planted rows that make one request, except in the columns given."""
        return self.planted(share, accepted, **({"days": [7], "channel": ["web"], "markup": [60]} | choices))


Kind = Callable[[Airline], list[pl.DataFrame]]


def _with_credits(airline: Airline, part: float = 1, *, accepted: bool = True) -> list[pl.DataFrame]:
    log = airline.offers()
    credits = log.filter("accepted").sample(fraction=0.1, seed=airline.seed)
    return [log, credits.with_columns(markup=-part * pl.col("markup"), accepted=accepted, planted=True)]


_YEN, _RUPEES = [100 * price for price in PRICES], range(599, 1600, 100)
_ZIPF = [day for day in range(42) for _ in range(100 // (day + 1))]
HONEST: dict[str, Kind] = {
    "plain": lambda a: [a.offers()],
    "a dear price that seldom sells": lambda a: [a.offers(), a.offers(0.15, markup=[400], keen=0.1, scale=6)],
    "a dear price that never sells": lambda a: [a.offers(markup=[*PRICES, 200])],
    "most at a price that never sells": lambda a: [a.offers(0.3), a.offers(0.7, markup=[200])],
    "999 among the prices": lambda a: [a.offers(markup=_RUPEES, scale=20)],
    "999 at the top of the prices": lambda a: [a.offers(markup=[199, 299, 499, 999], scale=6)],
    "nearly all at 60": lambda a: [a.offers(0.95, markup=[60]), a.offers(0.05)],
    "nearly all at 80": lambda a: [a.offers(0.9, markup=[80]), a.offers(0.1)],
    "a price for each segment": lambda a: [
        a.offers(0.2, days=range(14), markup=[50]),
        a.offers(days=[20], markup=[70]),
    ],
    "few distinct rows": lambda a: [a.offers(days=[3, 30], markup=[40, 60, 80])],
    "zero under test": lambda a: [a.offers(markup=[0, *PRICES])],
    "discounts under test": lambda a: [a.offers(markup=[-30, -10, 0, 1, *PRICES])],
    "discounts that nearly all take": lambda a: [a.offers(markup=range(-20, 90, 10), keen=1 / a.listen)],
    "zero, which nearly all take": lambda a: [a.offers(markup=[0, *PRICES], keen=1 / a.listen)],
    "differences between fares": lambda a: [a.offers(markup=range(-80, 120), keen=0.9 / a.listen)],
    "a popular day": lambda a: [a.offers(), a.offers(0.3, days=[7], channel=["web"])],
    "a popular day that buys little": lambda a: [a.offers(), a.offers(0.3, days=[15], channel=["web"])],
    "a popular day at one price": lambda a: [a.offers(), a.offers(0.3, days=[7], channel=["web"], markup=[60])],
    "a busy channel that seldom buys": lambda a: [a.offers(0.2), a.offers(0.8, channel=["meta"], keen=0.1)],
    "most book late": lambda a: [a.offers(days=_ZIPF, markup=[*PRICES, *[60] * 10])],
}
PLANTED: dict[str, Kind] = {
    "999 in 1%": lambda a: [a.offers(), a.planted(0.01, markup=[999])],
    "99999.99 in 40%": lambda a: [a.offers(0.6), a.planted(0.4, markup=[99999.99])],
    "-1, 0.01, 500 and 9999": lambda a: [a.offers(), a.planted(0.2, markup=[-1, 0.01, 500, 9999])],
    "0 with no sale": lambda a: [a.offers(), a.planted(0.15, markup=[0])],
    "9999 just above the prices": lambda a: [a.offers(markup=_YEN, scale=100), a.planted(0.15, markup=[9999])],
    "9999 among the prices": lambda a: [
        a.offers(markup=range(6000, 17000, 1000), scale=200),
        a.planted(0.15, markup=[9999]),
    ],
    "free upgrades": lambda a: [a.offers(), a.planted(0.08, 1, markup=[0])],
    "upgrades at 1, which 95% take": lambda a: [a.offers(), a.planted(0.08, 0.95, markup=[1])],
    "credits": _with_credits,
    "credits marked as refused": partial(_with_credits, accepted=False),
    "credits of half": partial(_with_credits, part=0.5),
    "a robot": lambda a: [a.offers(), a.robot()],
    "a small robot": lambda a: [a.offers(), a.robot(0.05)],
    "a robot with most of the rows": lambda a: [a.offers(), a.robot(3)],
    "a robot at the top price": lambda a: [a.offers(), a.robot(markup=[80])],
    "a robot at three prices": lambda a: [a.offers(), a.robot(markup=[55, 60, 65])],
    "a robot at every price": lambda a: [a.offers(), a.robot(markup=PRICES)],
    "a robot on 14 days": lambda a: [a.offers(), a.robot(days=range(14))],
    "a robot on 5 days at three prices": lambda a: [a.offers(), a.robot(days=range(5), markup=[55, 60, 65])],
    "a robot on 14 days at three prices": lambda a: [a.offers(), a.robot(days=range(14), markup=[55, 60, 65])],
    "a robot on 14 days and both channels": lambda a: [a.offers(), a.robot(days=range(14), channel=["web", "app"])],
    "a robot that buys": lambda a: [a.offers(), a.robot(0.1, 1, markup=[80])],
    "a robot that buys one in 30": lambda a: [a.offers(), a.robot(0.3, 0.033)],
    "a robot that buys one in two": lambda a: [a.offers(), a.robot(0.3, 0.5, days=[30], markup=[80])],
    "a robot among few distinct rows": lambda a: [a.offers(days=[3, 30]), a.robot(days=[3])],
}


def shuffled(kind: Kind, airline: Airline) -> pl.DataFrame:
    """A log of the kind, in random order."""
    return pl.concat(kind(airline)).sample(fraction=1, shuffle=True, seed=airline.seed)


def lumpy_log(seed: int) -> tuple[pl.DataFrame, dict[str, Any]]:
    """An honest log and its config, with up to four correlated features of very uneven popularity and demand."""
    random = np.random.default_rng(seed)
    rows, levels = random.choice([800, 4_000, 20_000, 100_000]), random.integers(2, 12, random.integers(1, 5))
    kind = random.random(rows) < random.choice([0, 0.35])
    columns = [
        np.where(kind, *(random.choice(each, rows, p=random.dirichlet(np.full(each, evenness))) for _ in range(2)))
        for each, evenness in zip(levels, random.choice([0.4, 1, 5], len(levels)), strict=True)
    ]

    def effect(spread: float) -> Floats:
        pair = random.normal(0, spread, (levels[0], levels[-1]))[columns[0], columns[-1]]
        return np.asarray(pair + sum(random.normal(0, spread, levels.max())[column] for column in columns))

    drawn, filed = random.choice(PRICES, rows), 55 * np.exp(effect(0.2))
    varied = filed * random.lognormal(0, 0.08, rows)
    markup = [drawn, np.where(random.random(rows) < 0.9, 60, drawn), varied.round(-1), filed.round(-1)][seed % 4]
    chance = expit(random.choice([-2.8, -1, 0.5]) + effect(0.5)) * expit(5 - markup / 12 / np.exp(effect(0.2)))
    features = {f"x{index}": column for index, column in enumerate(columns)}
    log = pl.DataFrame(features | {"market": "A", "markup": markup, "accepted": random.random(rows) < chance})
    return log, CONFIG | {"features": {name: {"type": "category"} for name in features}}


class Screened(NamedTuple):
    """What reading a log leaves."""

    rows: pl.DataFrame
    notes: tuple[str, ...]

    @property
    def in_doubt(self) -> bool:
        return any("may be a robot's" in note for note in self.notes)


def screened(log: pl.DataFrame, config: dict[str, Any] = CONFIG) -> Screened:
    """Read the log from a file, as training does."""
    with TemporaryDirectory() as scratch:
        log.write_parquet(file := Path(scratch, "log"))
        with split_log(file, Config.model_validate(config)) as split:
            return Screened(pl.concat(partition.read() for partition in split.partitions), split.notes)


def _outcome(kind: Kind, airline: Airline) -> str:
    """`x` if as many rows went as 90% of those planted, `?` for a doubt, `-` if fewer went, and `.` if none did."""
    log = shuffled(kind, airline)
    result = screened(log)
    gone = len(log) - len(result.rows)
    return "?" if result.in_doubt else "." if not gone else "x" if gone >= 0.9 * log["planted"].sum() else "-"


def main() -> None:
    """Print what became of each log."""
    print(f"{_SEEDS} logs for each number of offers and share who listen: {_SETTINGS}. {_outcome.__doc__}")
    for name, kind in (HONEST | PLANTED).items():
        logs = [[_outcome(kind, Airline(*setting, seed)) for seed in range(_SEEDS)] for setting in _SETTINGS]
        print(f"{name:38}", *("".join(sorted(each)) for each in logs), flush=True)
    for name, world in (WORLDS | STRESS_WORLDS | CONFOUNDED_WORLDS).items():
        config = tomllib.loads(config_text(world))
        coarse = config | {"features": {"fare_class": {"type": "category"}}, "demand": {}}
        coarse["columns"] = CONFIG["columns"]
        drawn = [draw_log(world, rows, seed=seed) for rows in (600, 4_000, 30_000) for seed in range(3)]
        alarms = [bool(screened(log, each).notes) for log in drawn for each in (config, coarse)]
        print(f"{name:38} false alarms in {sum(alarms)} of {len(alarms)}", flush=True)
    alarms = [bool(screened(*lumpy_log(seed)).notes) for seed in range(_LUMPY_LOGS)]
    print(f"{'lumpy':38} false alarms in {sum(alarms)} of {len(alarms)}")


if __name__ == "__main__":
    main()
