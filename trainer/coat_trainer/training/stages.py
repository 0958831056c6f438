"""The order of a run's jobs: each network's model, then the national table, then the markets, and last their test."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial

from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.network.gain import MarketSize, fleet_summary
from coat_trainer.network.judging import Judgement, judge_network
from coat_trainer.network.national import final_results, shares_guardrails
from coat_trainer.offers.network import Network
from coat_trainer.offers.partitions.partition import Partition, logged_earnings, logged_offers, weeks_logged
from coat_trainer.runs.checkpoints import MarketResult
from coat_trainer.runs.summary import FleetSummary, MarketSummary, NetworkLimit, summarise
from coat_trainer.training.jobs import Job, NetworkJob, SharedModel, Trained, run_job, run_network_job
from coat_trainer.workers.pool import Attempt, Failure, WorkerPool


@dataclass(frozen=True)
class Plan:
    """What a run trains in one network."""

    network: Network
    config: Config
    """The whole run's."""
    earlier: Mapping[str, Policy]
    """The live policies, by the `value_key` of their market."""
    chosen: Collection[str] | None
    """The keys of the markets to train, or None for all."""

    @cached_property
    def partitions(self) -> list[Partition]:
        return [each for each in self.network.partitions if self._is_chosen(each.market)]

    @cached_property
    def live_national(self) -> Policy | None:
        """The table of the markets that have none of their own. The flat one of `prices.default` is no such table."""
        policy = self._usable(self.earlier.get(CATCH_ALL_MARKET))
        if policy is None or policy.evidence or len({rule.markup for rule in policy.rules}) > 1:
            return policy
        prices = policy.provenance.config.get("prices")  # Earlier releases recorded no config with the flat table.
        default = prices.get("default") if isinstance(prices, dict) else policy.rules[0].markup
        return None if default is not None and Decimal(str(default)) == policy.rules[0].markup else policy

    @cached_property
    def trains_national(self) -> bool:
        config = self.national_config
        is_its_own = self.live_national is not None and self.network.is_for(config.product, config.currency)
        return is_its_own and self._is_chosen(CATCH_ALL_MARKET) and self.network.can_pool(config)

    @cached_property
    def national_config(self) -> Config:
        return self.config.for_market(CATCH_ALL_MARKET)

    @cached_property
    def tableless(self) -> dict[str, Config]:
        """The configs of the markets that have no live table of their own."""
        return {market: own for market, own in self.network.configs.items() if self.is_national(market)}

    @property
    def size(self) -> int:
        """The number of tables to train."""
        return len(self.partitions) + self.trains_national

    def live(self, market: str) -> Policy | None:
        """The table that the market's new one must beat."""
        return self.live_national if self.is_national(market) else self._usable(self.earlier.get(value_key(market)))

    def on_sale(self, market: str) -> Policy | None:
        """What prices the market today, be it only the flat catch-all."""
        return self._usable(self.earlier.get(CATCH_ALL_MARKET if self.is_national(market) else value_key(market)))

    def is_national(self, market: str) -> bool:
        """Whether the market has no live table of its own."""
        return value_key(market) not in self.earlier

    def _usable(self, policy: Policy | None) -> Policy | None:
        return policy if policy and self.network.is_for(policy.product, policy.currency) else None

    def _is_chosen(self, market: str) -> bool:
        return self.chosen is None or value_key(market) in self.chosen


@dataclass
class Stages:
    """Runs the plans' jobs on a pool of workers."""

    plans: Sequence[Plan]
    pool: WorkerPool
    load_model: Callable[[], DemandModel] | None
    finished: Mapping[str, MarketResult]
    """The results that may be kept, by fingerprint."""
    done: Callable[[MarketResult], None]
    """Called as each market finishes."""
    warnings: list[str] = field(default_factory=list)
    limits: list[NetworkLimit] = field(default_factory=list)

    def run(self) -> tuple[list[MarketResult], FleetSummary]:
        """Every result with its final verdict, and the gain from following those."""
        self.pool.expect(sum(len(plan.partitions) for plan in self.plans))
        shared = self._fit_networks()
        national = [self._national_job(plan, model) for plan, model in zip(self.plans, shared, strict=True)]
        results = self._train([job for job in national if job])
        table = results[CATCH_ALL_MARKET].policy if results else None
        results |= self._train(
            [job for plan, model in zip(self.plans, shared, strict=True) for job in self._jobs(plan, model, table)]
        )
        return self._judge(results, shared)

    def _fit_networks(self) -> list[SharedModel | None]:
        """Each plan's shared model. It is of the whole log, so that choosing markets changes no table."""
        jobs = {
            number: NetworkJob(network.sample, network.model_config)
            for number, plan in enumerate(self.plans)
            if self.load_model is None and len((network := plan.network).lenders) > 1
            if plan.trains_national or any(network.configs[each.market].demand.borrow for each in plan.partitions)
            if network.sample.files
        }
        fitted = {}
        for job, attempt in self.pool.run(run_network_job, list(jobs.values())):
            if not isinstance(attempt.result, Failure):
                fitted[job.sample.files[0]] = attempt.result
                self.warnings += attempt.result.warnings
            elif attempt.result.status != "skipped":
                self.warnings.append(
                    f"Each market was learned alone, because their offers could not be pooled. {attempt.result.reason}"
                )
        return [fitted.get(jobs[each].sample.files[0]) if each in jobs else None for each in range(len(self.plans))]

    def _national_job(self, plan: Plan, shared: SharedModel | None) -> Job | None:
        if not plan.trains_national or not plan.network.sample.files:
            return None
        alike = {market for market, own in plan.tableless.items() if shares_guardrails(own, plan.national_config)}
        prices = tuple(each.market for each in plan.network.lenders if each.market in alike)
        share = min(sum(plan.network.shares[market] for market in prices), 1.0) or 1.0
        sample, config = plan.network.sample, plan.national_config
        return Job(sample, config, plan.live_national, self.load_model, shared, share, prices=prices)

    def _jobs(self, plan: Plan, shared: SharedModel | None, national: Policy | None) -> list[Job]:
        """A job for each chosen market. One whose config is its own needs its own table, to obey that."""
        jobs = []
        for partition in plan.partitions:
            market, config = partition.market, plan.network.configs[partition.market]
            job = Job(
                partition,
                config,
                plan.live(market),
                self.load_model,
                shared if config.demand.borrow else None,
                plan.network.shares[market],
            )
            may_share = plan.trains_national and plan.is_national(market) and config == plan.national_config
            jobs.append(replace(job, national=national) if may_share else job)
        return jobs

    def _train(self, jobs: Sequence[Job], *, is_first: bool = True) -> dict[str, MarketResult]:
        known: dict[str, set[str]] = {}
        for fingerprint, result in self.finished.items():
            known.setdefault(result.summary.market, set()).add(fingerprint)
        jobs = [replace(job, finished=frozenset(known.get(job.partition.market, ()))) for job in jobs]
        results = {}
        for job, attempt in self.pool.run(run_job, jobs):
            results[job.partition.market] = result = self._result(job, attempt)
            if is_first:
                self.done(result)
        return results

    def _result(self, job: Job, attempt: Attempt[Trained]) -> MarketResult:
        """A market's result from a worker's attempt: a failure, a new policy, or the checkpoint that still holds."""
        found, seconds = attempt.result, attempt.seconds
        if isinstance(found, Failure):
            is_left = found.status == "skipped" and job.national is not None
            failed = MarketSummary(
                market=job.partition.market,
                status=found.status,
                rows=logged_offers(job.partition).offers,
                seconds=seconds,
                reason=found.reason,
                left_to_catch_all=is_left,
            )
            return MarketResult(summary=failed)
        if found.policy:
            facts = {"fingerprint": found.fingerprint, "held_out": found.held_out, "looks": found.looks}
            summary = summarise(found.policy, status="trained", seconds=seconds, **facts)
            return MarketResult(summary=summary, policy=found.policy)
        assert found.fingerprint is not None
        kept = self.finished[found.fingerprint]
        assert kept.policy is not None
        return kept.with_policy(kept.policy, resumed=True)

    def _judge(
        self, results: Mapping[str, MarketResult], models: Sequence[SharedModel | None]
    ) -> tuple[list[MarketResult], FleetSummary]:
        judged, gains, has_cost, partitions = list[MarketResult](), [], False, list[Partition]()
        for plan, shared in zip(self.plans, models, strict=True):
            # The national table prices markets whether or not they were chosen.
            priced = plan.network.partitions if plan.trains_national else plan.partitions
            configs, logged = plan.network.configs, plan.network.logged
            sizes = {
                each.market: MarketSize(logged[each.market].offers, *logged_earnings(each, configs[each.market]))
                for each in priced
            }
            names = [*(each.market for each in plan.partitions), *[CATCH_ALL_MARKET] * plan.trains_national]
            judgement = self._within_limits(
                plan, shared, {name: results[name] for name in names if name in results}, sizes
            )
            judged += final_results(judgement, plan.tableless, plan.national_config, plan.live_national)
            self.warnings += judgement.warnings
            gains.append((configs[priced[0].market].currency, judgement.gain))
            has_cost |= any(size.margin_error is not None for size in sizes.values())
            partitions += priced
        return judged, fleet_summary(gains, weeks_logged(partitions), has_cost=has_cost)

    def _within_limits(
        self, plan: Plan, shared: SharedModel | None, results: dict[str, MarketResult], sizes: Mapping[str, MarketSize]
    ) -> Judgement:
        """The network's judgement, after training its tables again if they break its limits."""
        config, markets = plan.config, plan.network.configs
        judge = partial(judge_network, sizes=sizes, parameters=DecisionParameters())
        if not (limits := config.network_limits(next(iter(markets.values())).currency)):
            return judge(list(results.values()))
        from coat_trainer.training.limit_meter import LimitMeter  # These load a solver.
        from coat_trainer.training.network_limits import LimitKeeper

        table = results[CATCH_ALL_MARKET].policy if CATCH_ALL_MARKET in results else None
        jobs = filter(None, [*self._jobs(replace(plan, chosen=None), shared, table), self._national_job(plan, shared)])
        has_default = config.prices.default is not None and plan.network.is_for(config.product, config.currency)
        live = {market: plan.on_sale(market) for market in markets}
        judgement, statuses = LimitKeeper(
            meter=LimitMeter(limits, {job.partition.market: job for job in jobs}, results.keys(), live, self.pool),
            free=results,
            tableless=plan.tableless,
            default=float(config.prices.default or 0) if has_default else None,
            train=partial(self._train, is_first=False),
            judge=judge,
        ).hold()
        self.limits += statuses
        return judgement
