"""Measuring a network's tables against its limits, on the workers, and saying how they stand."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coat_store.policy.features import format_number
from coat_store.policy.policy import Policy
from coat_trainer.core.arrays import Floats
from coat_trainer.network.limits import Limits, Quota, Tally, findings, total
from coat_trainer.offers.partitions.partition import logged_offers
from coat_trainer.runs.summary import NetworkLimit
from coat_trainer.training.jobs import Job
from coat_trainer.training.survey import Measurement, Survey, run_measurement, run_survey
from coat_trainer.workers.pool import Failure, WorkerPool

Measured = dict[str, tuple[Tally, float]]
"""Each market's tally and expected earnings under some prices."""


@dataclass
class LimitMeter:
    """One network's limits, and what its markets use of them."""

    limits: Limits
    jobs: Mapping[str, Job]
    """Each market's training job, even if the run leaves it out, and the national table's if that is trained."""
    chosen: Collection[str]
    """The markets that the run trains."""
    live: Mapping[str, Policy | None]
    """What prices each market today."""
    pool: WorkerPool
    uncounted: dict[str, str] = field(default_factory=dict)
    """Why a market's offers could not be measured."""

    @cached_property
    def today(self) -> Measured:
        return self.measure(self.live)

    @cached_property
    def logged(self) -> Tally:
        return total(tally for tally, _ in self.today.values())

    @cached_property
    def room(self) -> Floats:
        """The cap on each entry of the network's `Tally.use`."""
        ends = np.array([(each.high, -each.low) for each in findings(self.limits, self.logged)]).T
        return np.ravel(ends * np.where(self.logged.bookings, self.logged.bookings, 1))

    @cached_property
    def size(self) -> Floats:
        return np.maximum(np.abs(self.logged.use), np.tile(0.01 * self.logged.bookings, 2)).clip(1)

    @cached_property
    def surveys(self) -> dict[str, Survey]:
        """A market that was not chosen needs a demand model only for a limit on conversion."""
        counts_sales = any(limit.metric == "conversion" for limit in self.limits.values())
        return self.survey([self.job(name) for name in self.live if counts_sales or name in self.chosen])

    def survey(self, jobs: Sequence[Job]) -> dict[str, Survey]:
        found = {job.partition.market: attempt.result for job, attempt in self.pool.run(run_survey, jobs)}
        return {name: survey for name, survey in found.items() if not isinstance(survey, Failure)}

    def measure(self, prices: Mapping[str, Policy | float | None], riders: Sequence[str] = ()) -> Measured:
        """Each market under the given prices. The national table is measured on its sample of the `riders`."""
        curves = {name: survey.curves for name, survey in self.surveys.items()}
        asked = [Measurement(self.job(name, riders), each, curves.get(name)) for name, each in prices.items()]
        found = {each.job.partition.market: done.result for each, done in self.pool.run(run_measurement, asked)}
        self.uncounted |= {name: each.reason for name, each in found.items() if isinstance(each, Failure)}
        return {name: each for name, each in sorted(found.items()) if not isinstance(each, Failure)}

    def job(self, name: str, riders: Sequence[str] = (), most: Iterable[float] = ()) -> Job:
        quota = Quota(self.limits, tuple(riders), tuple(map(float, most)))
        return replace(self.jobs[name], national=None, quota=quota)

    def warnings(self) -> list[str]:
        """Warnings of markets that could not be measured, and of limits that count no booking."""
        warnings = [
            f"{name} is left out of the network's limits. {why}" for name, why in sorted(self.uncounted.items())
        ]
        warnings += [
            f"{name} has no effect: no logged booking is in its subset. Correct it."
            for name, bookings in zip(self.limits, self.logged.bookings, strict=True)
            if not bookings
        ]
        return warnings

    def out_of_reach(self, excess: Floats) -> str:
        nearest = np.where(excess > 0, self.room + excess, 0).reshape(2, -1)
        missed = [
            f"{name} can come no nearer than {format_number(round((high - low) / bookings, 4))}"
            for name, high, low, bookings, over in zip(
                self.limits, *nearest, self.logged.bookings, excess.reshape(2, -1).sum(axis=0), strict=True
            )
            if over
        ]
        others = " beside the network's other limits" if len(self.limits) > 1 else ""
        return (
            f"No rule table is possible: {' and '.join(missed)}{others}, given each market's own constraints and the "
            "prices of those that get no new table. Loosen one."
        )

    def statuses(self, followed: Tally, forced: Tally, multipliers: Floats) -> list[NetworkLimit]:
        """Each limit once the recommendations are `followed`, and if every table is `forced`."""
        worth = np.abs(np.subtract(*multipliers.reshape(2, -1))) * self.logged.bookings
        jobs = [self.jobs[name] for name in self.today]
        bookings = sum(logged_offers(job.partition).offers for job in jobs)
        return [
            NetworkLimit(
                name=found.name,
                currency=jobs[0].config.currency,
                value=found.value,
                if_forced=all_new.value,
                low=found.low if np.isfinite(found.low) else None,
                high=found.high if np.isfinite(found.high) else None,
                binds=price > 0,
                shadow_price=price / bookings,
            )
            for found, all_new, price in zip(
                findings(self.limits, followed), findings(self.limits, forced), worth.tolist(), strict=True
            )
        ]
