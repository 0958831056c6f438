"""False alarms and power of the test for repeated rows, on simulated logs: `python -m benchmarks.repetition`."""

from dataclasses import replace

import numpy as np

from coat_trainer.core.arrays import Ints
from coat_trainer.decision.findings import Findings, LogFindings
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.identification.repetition import find_repeats
from coat_trainer.offers.offers import Covariate, Offers

HONEST = ("continuous fare", "few discrete features", "sharp segments", "price set by the day", "sorted by outcome")
REPEATED = ("twice", "six times", "a fifth thrice", "fare jittered", "quoted on later days", "new markup each time")
_SIZES = (600, 3_000, 20_000)
_SEEDS = 40


def simulate(kind: str, size: int, seed: int, *, grouped: bool = False) -> Offers:
    """A simulated log of `size` offers, of one of the kinds in `HONEST` or `REPEATED`, perhaps with its ids."""
    rng = np.random.default_rng(seed)
    booking = _bookings(kind, size)
    cabin, lead, day = (rng.integers(0, levels, size)[booking] for levels in (4, 60, 90))
    fare = rng.integers(100, 500, size)[booking].astype(float)
    markup = rng.choice(np.arange(20.0, 130, 10), size)
    if kind == "price set by the day":
        markup = markup[day]
    elif kind != "new markup each time":
        markup = markup[booking]
    noise = rng.logistic(0, 3 if kind == "sharp segments" else 20, size)[booking]
    accepted = markup < 20 + 40 * (cabin % 2) + 30 * (lead % 30 < 10) + noise
    if kind == "fare jittered":
        fare += rng.normal(0, 1, size)
    if kind == "quoted on later days":
        day, lead = day + np.arange(size) % 3, lead - np.arange(size) % 3
    columns = {"cabin": cabin, "lead": lead} | ({"fare": fare} if kind in ("continuous fare", *REPEATED) else {})
    rows = np.argsort(accepted) if kind == "sorted by outcome" else rng.permutation(size)
    covariates = tuple(Covariate(name, values[rows].astype(float)) for name, values in columns.items())
    offers = Offers("A", (), np.empty((size, 0), dtype=np.int64), covariates, markup[rows], accepted[rows])
    offers = replace(offers, group=booking[rows] if grouped else None)
    return offers if kind in ("few discrete features", "sharp segments") else replace(offers, day=day[rows])


def _bookings(kind: str, size: int) -> Ints:
    """The booking of each row."""
    row = np.arange(size)
    if kind == "a fifth thrice":
        return np.where(row < size * 3 // 7, row // 3, row)
    return row if kind in HONEST else row // {"twice": 2, "six times": 6}.get(kind, 3)


def repetition_warnings(offers: Offers, doubtful_rows: int = 0) -> tuple[str, ...]:
    """What the decision says of the offers' repeats."""
    found = LogFindings(repeats=find_repeats(offers), has_groups=offers.group is not None, doubtful_rows=doubtful_rows)
    return decide(Findings(offers.market, "upgrade", None, log=found), DecisionParameters()).warnings


def main() -> None:
    """Print how many logs of each kind and size draw the warning."""
    print(f"Warnings in {_SEEDS} logs of {_SIZES} offers")
    for kind in (*HONEST, *REPEATED):
        counts = [
            sum(bool(repetition_warnings(simulate(kind, size, seed))) for seed in range(_SEEDS)) for size in _SIZES
        ]
        print(f"{kind:24}{counts}")


if __name__ == "__main__":
    main()
