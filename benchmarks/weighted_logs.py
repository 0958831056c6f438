"""How often the uplift's interval holds the truth when a simulated log is counted or sampled.

python -m benchmarks.weighted_logs
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.training.fleet import train

_SEEDS = 40
_WORLDS = ((0.6, 8000), (0.16, 16_000), (0.06, 24_000))  # The share who would buy at some price, and the offers.
_MARKUPS = np.arange(30.0, 81, 5)
_BOOKINGS = pl.DataFrame({"days": np.repeat(np.arange(42.0), 2), "channel": ["web", "app"] * 42})
_CONFIG = Config.model_validate(
    {
        "columns": {"markup": "markup", "accepted": "accepted", "weight": "weight"},
        "features": {"days": {"type": "number", "cuts": [7, 14, 30]}, "channel": {"type": "category"}},
        "rules": {"max_rules": 4},
    }
)


def _chance(days: Floats, markup: Floats, buyers: float) -> Floats:
    return np.asarray(buyers / (1 + np.exp((markup - np.where(days < 14, 75, 45)) / np.where(days < 14, 12, 9))))


def _logs(buyers: float, offers: int, seed: int) -> dict[str, pl.DataFrame]:
    random = np.random.default_rng(seed)
    days, markup = 1.0 * random.integers(0, 42, offers), random.choice(_MARKUPS, offers)
    channel, sold = random.choice(["web", "app"], offers), random.random(offers) < _chance(days, markup, buyers)
    log, draw = (
        pl.DataFrame({"days": days, "channel": channel, "markup": markup, "accepted": sold}),
        random.random(offers),
    )
    weights = {"whole": np.ones(offers), "one in 10": np.where(sold, 1, 10), "one in 50": np.where(sold, 1, 50)}
    sampled = {name: log.with_columns(weight=weight).filter(draw < 1 / weight) for name, weight in weights.items()}
    return sampled | {"counted": log.group_by(log.columns).len("weight").sort(log.columns)}


def _judge(log: pl.DataFrame, buyers: float) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        log.write_parquet(file := Path(folder, "log.parquet"))
        [policy] = train(file, _CONFIG, Path(folder, "run"), workers=1).policies
    assert policy.evidence
    uplift = policy.evidence.uplift
    assert uplift
    matcher, days = Matcher(policy), _BOOKINGS["days"].to_numpy()
    quoted = match_rows(matcher, _BOOKINGS.select(matcher.names or ["days"]))["quoted_markup"].cast(float).to_numpy()
    logged = (_MARKUPS * _chance(days[:, None], _MARKUPS, buyers)).mean()
    truth = (quoted * _chance(days, quoted, buyers)).mean() / logged - 1
    covered = float(uplift.low <= truth <= uplift.high)
    return {"covered": covered, "bias": uplift.estimate - truth, "half_width": (uplift.high - uplift.low) / 2}


def main() -> None:
    results = pl.DataFrame(
        {"buyers": buyers, "log": name, **_judge(log, buyers)}
        for buyers, offers in _WORLDS
        for seed in range(_SEEDS)
        for name, log in _logs(buyers, offers, seed).items()
    )
    with pl.Config(tbl_rows=-1, float_precision=3):
        print(results.group_by("buyers", "log", maintain_order=True).mean())


if __name__ == "__main__":
    main()
