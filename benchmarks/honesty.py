"""Measures the coverage of COAT's uplift intervals, and how often its promotions lose, on simulated logs."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from benchmarks.simulated import LOGGED_WEEKS, NEXT_WEEK, Case, options, print_table, quoted, run_all
from coat_trainer.simulation.worlds import WORLDS, score

# A true uplift above this ought to be recommended.
_LARGE_GAIN = 0.1


@dataclass(frozen=True)
class UpliftClaim:
    """A policy's estimated uplift and recommendation, beside its true uplift."""

    estimate: float | None
    interval: tuple[float, float] | None
    promoted: bool
    true_uplift: float
    """The uplift on fresh bookings from the log's own weeks: the interval's estimand."""
    next_uplift: float
    """The uplift on fresh bookings from the following week: what promoting the policy would earn."""

    @property
    def covers(self) -> bool:
        """Whether there is an interval and it contains the true uplift."""
        return self.interval is not None and self.interval[0] <= self.true_uplift <= self.interval[1]

    def __str__(self) -> str:
        claimed = "{:+.1%} to {:+.1%}".format(*self.interval) if self.interval else "null"
        missed = " (missed)" if self.interval and not self.covers else ""
        return f"claimed {claimed}, true {self.true_uplift:+.1%}{missed}, {'promote' if self.promoted else 'keep'}"


def measure(case: Case) -> UpliftClaim:
    """Train on the case's log, and compare the policy's evidence with the simulator's truth."""
    policy = case.train()
    assert policy.evidence is not None
    uplift = policy.evidence.uplift
    in_period, next_week = (
        score(WORLDS[case.world], bookings, quoted(policy, bookings)).uplift
        for bookings in map(case.fresh_bookings, (LOGGED_WEEKS, NEXT_WEEK))
    )
    return UpliftClaim(
        estimate=uplift.estimate if uplift else None,
        interval=(uplift.low, uplift.high) if uplift else None,
        promoted=policy.evidence.recommendation == "promote",
        true_uplift=in_period,
        next_uplift=next_week,
    )


def _summary_cells(claims: Sequence[UpliftClaim]) -> list[str]:
    """Count the intervals that cover, the missing ones, the losing promotions, and the large gains promoted.

    The last cell is the intervals' median half-width.
    """
    counted = (
        [claim.covers for claim in claims if claim.interval],
        [claim.interval is None for claim in claims],
        [claim.next_uplift < 0 for claim in claims if claim.promoted],
        [claim.promoted for claim in claims if claim.true_uplift > _LARGE_GAIN],
    )
    half_widths = [(claim.interval[1] - claim.interval[0]) / 2 for claim in claims if claim.interval]
    return [
        *(f"{sum(flags)} of {len(flags)}" for flags in counted),
        f"{median(half_widths):.1%}" if half_widths else "",
    ]


def main() -> None:
    parser = options(__doc__, sizes=[3_000, 20_000, 100_000], seeds=3)
    parser.add_argument("--out", type=Path, default=Path(os.devnull), help="a file for one JSON line a run")
    arguments = parser.parse_args()
    claims: dict[Case, UpliftClaim] = {}
    with arguments.out.open("w") as out:
        for case, claim in run_all(measure, arguments):
            claims[case] = claim
            print(f"{case}: {claim}", flush=True)
            print(json.dumps(case._asdict() | asdict(claim)), file=out, flush=True)
    by_size = {f"{rows:,}": [claims[case] for case in claims if case.rows == rows] for rows in arguments.sizes}
    print_table(
        [
            "Rows",
            "Intervals that hold",
            "Null",
            "Promotions that lose",
            f"Gains above {_LARGE_GAIN:.0%} recommended",
            "Half-width",
        ],
        ([size, *_summary_cells(of_size)] for size, of_size in (by_size | {"All": list(claims.values())}).items()),
    )


if __name__ == "__main__":
    main()
