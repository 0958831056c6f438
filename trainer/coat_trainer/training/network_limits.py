"""Holding a network's tables to its limits, both as they are recommended and if all are promoted by force.

The tables are first trained without the limits, and stand if they obey them. Otherwise each is trained again within a
quota (see `network.allocation`). If some are then not recommended, and that breaks a limit, the rest share out what
those leave. A recommendation that still breaks one is withdrawn.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coat_store.policy.policy import CATCH_ALL_MARKET as NATIONAL
from coat_trainer.core.arrays import Floats
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.network.allocation import Allocation, Option, allocate
from coat_trainer.network.judging import Judgement, expected_gain, withdrawn
from coat_trainer.network.limits import Tally, findings, total
from coat_trainer.network.national import spared_markets
from coat_trainer.optimiser.checker import Finding
from coat_trainer.runs.checkpoints import MarketResult
from coat_trainer.runs.summary import NetworkLimit
from coat_trainer.training.jobs import Job
from coat_trainer.training.limit_meter import LimitMeter, Measured
from coat_trainer.training.survey import Question, run_question
from coat_trainer.workers.pool import Failure

_NATIONAL_TRIES = 3  # The national table is held to a sample of its offers, and so may miss its quota on all of them.
_STAYS = "The catch-all prices it. Within the network's limits, a table of its own would earn little more."


class _Outcome(NamedTuple):
    """A set of tables, with each market's tally and earnings under its own and under the run's catch-all."""

    results: Mapping[str, MarketResult]
    own: Measured
    shared: Measured
    multipliers: Floats
    judgement: Judgement

    @property
    def promoted(self) -> set[str]:
        return self.judgement.promoted

    @property
    def tables(self) -> set[str]:
        return {name for name, each in self.results.items() if each.policy}

    @property
    def forced(self) -> set[str]:
        return {*self.own, NATIONAL}


@dataclass
class LimitKeeper:
    """Trains and judges one network's tables again, until they obey its limits."""

    meter: LimitMeter
    free: Mapping[str, MarketResult]
    """The results of training without the limits."""
    tableless: Collection[str]
    """The markets without a live table of their own."""
    default: float | None
    """The markup of the run's flat catch-all, if it has one."""
    train: Callable[[Sequence[Job]], dict[str, MarketResult]]
    judge: Callable[[Sequence[MarketResult], Collection[str]], Judgement]

    def hold(self, *, retrain: bool = True) -> tuple[Judgement, list[NetworkLimit]]:
        """The final results, and the status of each limit. Without `retrain`, tables can only be withdrawn."""
        if not self.meter.today:
            return self.judge(list(self.free.values()), ()), []
        outcome = self._outcome(self.free, np.zeros(2 * len(self.meter.limits)))
        if retrain and self._broken(outcome, outcome.forced) and outcome.tables:
            try:
                outcome = self._retrain(outcome, ())
            except InfeasibleError as error:
                refused = {name: each.without_tables("infeasible", str(error)) for name, each in self.free.items()}
                outcome = self._outcome(refused, outcome.multipliers)
        if retrain and outcome.promoted and self._broken(outcome, outcome.promoted):
            with suppress(InfeasibleError):
                again = self._retrain(outcome, outcome.tables - outcome.promoted)
                outcome = again if again.promoted and not self._broken(again, again.promoted) else outcome
        outcome = outcome._replace(judgement=withdrawn(outcome.judgement, self._to_withdraw(outcome)))
        followed, forced = (self._tally(outcome, live) for live in (outcome.promoted, outcome.forced))
        statuses = self.meter.statuses(followed, forced, outcome.multipliers)
        return outcome.judgement.warned(*self._warnings(outcome)), statuses

    def _retrain(self, earlier: _Outcome, kept: Collection[str]) -> _Outcome:
        """New tables within quotas, but for those `kept`. Raises InfeasibleError if the limits are out of reach."""
        results, shared, multipliers = dict(earlier.results), earlier.shared, 0 * earlier.multipliers
        riders = [name for name in shared if name not in earlier.own]
        # A market that has a model and was skipped is one that stays with the national table. It may yet leave.
        routes = [
            name
            for name in self.meter.today
            if name in results and name in self.meter.surveys and name not in kept
            if name in earlier.own or results[name].summary.status == "skipped"
        ]
        if trains_national := bool(riders) and NATIONAL in earlier.tables and NATIONAL not in kept:
            self.meter.surveys |= self.meter.survey([self.meter.job(NATIONAL, riders)])
        error = None
        for _ in range(_NATIONAL_TRIES):
            if trains_national:  # It goes first, for the markets that have stayed with it so far.
                sampled, earned = self.meter.measure({NATIONAL: results[NATIONAL].policy}, riders)[NATIONAL]
                missed = total(shared[name][0] for name in riders).use - sampled.use
                error = missed if error is None else missed + np.abs(missed - error)
                others = {
                    name: menu
                    for name, menu in self._menus(earlier, shared, kept, routes).items()
                    if name not in riders
                }
                first = self._allocate(others | {NATIONAL: [Option(earned, sampled.use)]}, [NATIONAL, *routes], error)
                trained = self.train([self.meter.job(NATIONAL, riders, first.quotas[NATIONAL])])
                results |= trained if trained[NATIONAL].policy else {}
                shared, multipliers = self._under_catch_all(results), first.multipliers * (not first.excess.any())
            allocation = self._allocate(self._menus(earlier, shared, kept, routes), routes)
            if not (allocation.excess.any() and trains_national and not first.excess.any()):
                break
        if allocation.excess.any():
            raise InfeasibleError(self.meter.out_of_reach(allocation.excess))
        results |= {name: results[name].without_tables("skipped", _STAYS) for name in routes}
        results |= self.train([self.meter.job(name, most=most) for name, most in allocation.quotas.items()])
        return self._outcome(results, multipliers if multipliers.any() else allocation.multipliers, shared)

    def _menus(
        self, earlier: _Outcome, shared: Measured, kept: Collection[str], movable: Collection[str]
    ) -> dict[str, list[Option]]:
        """Each market's known options. Where its prices depend on whether they are forced, the worse of them counts."""
        menus, bonus = {}, DecisionParameters().own_table_gain
        for name, today in self.meter.today.items():
            # The flat catch-all is never recommended. A market that was not chosen keeps its prices whatever it is.
            is_flat = NATIONAL not in earlier.results
            forced = shared.get(name, today) if name in earlier.results or not is_flat else today
            tally, earned = today if is_flat or NATIONAL in kept else forced
            stay = Option(earned + bonus * abs(earned), np.maximum(tally.use, forced[0].use), is_fixed=True)
            if name not in earlier.own:
                menus[name] = [stay]
            elif name in movable:
                own = Option(earlier.own[name][1], earlier.own[name][0].use)
                menus[name] = [own, stay] if self.meter.jobs[name].national else [own]
            else:
                menus[name] = [stay._replace(use=np.maximum(tally.use, earlier.own[name][0].use))]
        return menus

    def _allocate(
        self, menus: dict[str, list[Option]], movable: Collection[str], spent: Floats | float = 0.0
    ) -> Allocation:
        def answer(multipliers: Floats) -> dict[str, Option]:
            questions = [
                Question(name, self.meter.surveys[name], multipliers, self.meter.jobs[name].config.rules.time_limit)
                for name in menus
                if name in movable
            ]
            answers = {
                question.market: attempt.result for question, attempt in self.meter.pool.run(run_question, questions)
            }
            return {name: found for name, found in sorted(answers.items()) if not isinstance(found, Failure)}

        return allocate(menus, self.meter.room - spent, self.meter.size, answer)

    def _outcome(
        self, results: Mapping[str, MarketResult], multipliers: Floats, shared: Measured | None = None
    ) -> _Outcome:
        """Measure and judge the tables. One that frees some of a limit may earn less, for the sake of the others."""
        own = self.meter.measure(
            {name: each.policy for name, each in results.items() if each.policy and name in self.meter.today}
        )
        shared = self._under_catch_all(results) if shared is None else shared

        def frees(new: Measured) -> bool:
            return sum(float(multipliers @ (self.meter.today[name][0].use - new[name][0].use)) for name in new) > 0

        riding = {name: each for name, each in shared.items() if name not in own}
        givers = [*(name for name in own if frees({name: own[name]})), *[NATIONAL] * frees(riding)]
        return _Outcome(results, own, shared, multipliers, self.judge(list(results.values()), givers))

    def _under_catch_all(self, results: Mapping[str, MarketResult]) -> Measured:
        prices = results[NATIONAL].policy if NATIONAL in results else self.default
        return (
            {}
            if prices is None
            else self.meter.measure({name: prices for name in self.meter.today if name in self.tableless})
        )

    def _tally(self, outcome: _Outcome, promoted: Collection[str]) -> Tally:
        """The network's, once these tables are live."""
        own = {name: each for name, each in outcome.own.items() if name in promoted}
        new = (outcome.shared if NATIONAL in promoted else {}) | own
        spared = spared_markets(outcome.judgement.results, outcome.promoted & {*promoted}, self.tableless)
        measured = self.meter.today | {name: each for name, each in new.items() if name not in spared}
        return total(tally for tally, _ in measured.values())

    def _broken(self, outcome: _Outcome, promoted: Collection[str]) -> list[Finding]:
        return [each for each in findings(self.meter.limits, self._tally(outcome, promoted)) if not each.holds]

    def _to_withdraw(self, outcome: _Outcome) -> set[str]:
        """The recommendations that break a limit: those that gain least for their excess, or all if that is no cure."""
        promoted, gains = outcome.promoted, {name: expected_gain(each) for name, each in outcome.results.items()}

        def excess(names: Collection[str]) -> float:
            return float(((self._tally(outcome, names).use - self.meter.room) / self.meter.size).clip(0).sum())

        before = excess(promoted)
        relief = {name: each for name in sorted(promoted) if (each := before - excess(promoted - {name})) > 0}
        for name in sorted(relief, key=lambda name: gains[name] / relief[name]):
            if self._broken(outcome, promoted):
                promoted.remove(name)
        is_no_gain = promoted != outcome.promoted and sum(gains[name] for name in sorted(promoted)) <= 0
        return outcome.promoted - (set() if is_no_gain or self._broken(outcome, promoted) else promoted)

    def _warnings(self, outcome: _Outcome) -> list[str]:
        # The terminal has shown only the warnings of the first training.
        warnings = self.meter.warnings() + [
            f"{name}: {warning}"
            for name, each in outcome.results.items()
            for warning in each.summary.warnings
            if warning not in self.free[name].summary.warnings
        ]
        forced, has_tables = self._broken(outcome, outcome.forced), bool(outcome.tables)
        cure = (
            " The new tables together obey it, but are not shown to earn more. To replace the live ones in any case, "
        )
        cure = f"{cure}publish them with --promote --force." if has_tables and not forced else ""
        for each in self._broken(outcome, outcome.promoted):
            warnings.append(f"The live prices break a limit: {self.meter.limits[each.name].breach(each)}.{cure}")
        for each in forced if has_tables else ():
            warnings.append(
                f"Promoting every table with --force breaks a limit: {self.meter.limits[each.name].breach(each)}."
            )
        return warnings
