"""Whether COAT's intervals hold the true uplift, and its recommendations earn, on simulated logs."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.simulated import LOGGED_WEEKS, NEXT_WEEK, Case, options, print_table, quoted, run_all
from trainer.simulation.truth import score
from trainer.simulation.worlds import WORLDS

_LARGE_GAIN = 0.1


@dataclass(frozen=True)
class Claim:
    """What a policy said of itself, beside the truth."""

    estimate: float | None
    interval: tuple[float, float] | None
    promoted: bool
    true_uplift: float
    """On fresh bookings of the log's own weeks, which is what the interval is about."""
    next_uplift: float
    """On those of the week after, which is what promoting it would earn."""

    @property
    def holds(self) -> bool:
        return self.interval is not None and self.interval[0] <= self.true_uplift <= self.interval[1]

    def __str__(self) -> str:
        claimed = "{:+.1%} to {:+.1%}".format(*self.interval) if self.interval else "null"
        missed = " (missed)" if self.interval and not self.holds else ""
        return f"claimed {claimed}, true {self.true_uplift:+.1%}{missed}, {'promote' if self.promoted else 'keep'}"


def measure(case: Case) -> Claim:
    policy = case.train()
    assert policy.evidence is not None
    uplift = policy.evidence.uplift
    then, after = (
        score(WORLDS[case.world], bookings, quoted(policy, bookings)).uplift
        for bookings in map(case.fresh_bookings, (LOGGED_WEEKS, NEXT_WEEK))
    )
    return Claim(
        estimate=uplift.estimate if uplift else None,
        interval=(uplift.low, uplift.high) if uplift else None,
        promoted=policy.evidence.recommendation == "promote",
        true_uplift=then,
        next_uplift=after,
    )


def _tally(claims: Sequence[Claim]) -> list[str]:
    counted = (
        [claim.holds for claim in claims if claim.interval],
        [claim.interval is None for claim in claims],
        [claim.next_uplift < 0 for claim in claims if claim.promoted],
        [claim.promoted for claim in claims if claim.true_uplift > _LARGE_GAIN],
    )
    return [f"{sum(flags)} of {len(flags)}" for flags in counted]


def main() -> None:
    parser = options(__doc__, sizes=[3_000, 20_000, 100_000], seeds=3)
    parser.add_argument("--out", type=Path, default=Path(os.devnull), help="a file for one JSON line a run")
    chosen = parser.parse_args()
    claims: dict[Case, Claim] = {}
    with chosen.out.open("w") as out:
        for case, claim in run_all(measure, chosen):
            claims[case] = claim
            print(f"{case}: {claim}", flush=True)
            print(json.dumps(case._asdict() | asdict(claim)), file=out, flush=True)
    by_size = {f"{rows:,}": [claims[case] for case in claims if case.rows == rows] for rows in chosen.sizes}
    print_table(
        ["Rows", "Intervals that hold", "Null", "Promotions that lose", f"Gains above {_LARGE_GAIN:.0%} recommended"],
        ([size, *_tally(own)] for size, own in (by_size | {"All": list(claims.values())}).items()),
    )


if __name__ == "__main__":
    main()
