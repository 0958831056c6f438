"""The order of a run's jobs: each network's models, then the national tables, then the markets, and last their test."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.network.gain import MarketSize, fleet_summary
from coat_trainer.network.judging import Judgement, judge_network
from coat_trainer.network.national import final_results
from coat_trainer.offers.partitions.partition import logged_offers, weeks_logged
from coat_trainer.runs.checkpoints import MarketResult
from coat_trainer.runs.summary import FleetSummary, MarketSummary, NetworkLimit, summarise
from coat_trainer.training.jobs import Job, SharedModel, Trained, run_job, run_network_job
from coat_trainer.training.plans import Plan, ProductPlan
from coat_trainer.workers.pool import Attempt, Failure, WorkerPool

Results = dict[str, MarketResult]
"""By market."""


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
    _models: dict[ProductPlan, SharedModel] = field(default_factory=dict)
    _last_jobs: dict[str, Job] = field(default_factory=dict)

    def run(self) -> tuple[list[MarketResult], FleetSummary]:
        """Each product's result in each market with its final verdict, and the gain from following those."""
        self.pool.expect(sum(len(plan.partitions) for plan in self.plans))
        if self.load_model is None:
            self._fit_networks()
        national = (plan.national_job(self._models, self.load_model) for plan in self.plans)
        results = self._train(list(filter(None, national)))
        results |= self._train([job for plan in self.plans for job in self._jobs(plan, results)])
        return self._judge(results)

    def _fit_networks(self) -> None:
        jobs = {product: job for plan in self.plans for product, job in plan.network_jobs().items()}
        products = {job.sample.files[0]: product for product, job in jobs.items()}
        for job, attempt in self.pool.run(run_network_job, list(jobs.values())):
            if not isinstance(attempt.result, Failure):
                self._models[products[job.sample.files[0]]] = attempt.result
                self.warnings += attempt.result.warnings
            elif attempt.result.status != "skipped":
                self.warnings.append(
                    f"Each market was learned alone, because their offers could not be pooled. {attempt.result.reason}"
                )

    def _jobs(self, plan: Plan, results: Results) -> list[Job]:
        return plan.jobs(self._models, self.load_model, _policies(results.get(CATCH_ALL_MARKET)))

    def _train(self, jobs: Sequence[Job], *, is_first: bool = True) -> Results:
        known: dict[str, set[str]] = {}
        for fingerprint, result in self.finished.items():
            known.setdefault(result.summary.market, set()).add(fingerprint)
        self._last_jobs |= {job.partition.market: job for job in jobs}
        jobs = [replace(job, finished=frozenset(known.get(job.partition.market, ()))) for job in jobs]
        results = {}
        for job, attempt in self.pool.run(run_job, jobs):
            result = MarketResult.of_page(self._result(job, attempt).products(), job.config.product)
            results[job.partition.market] = result
            if is_first:
                self.done(result)
        return results

    def _result(self, job: Job, attempt: Attempt[Trained]) -> MarketResult:
        """A market's result from a worker's attempt: a failure, new policies, or the checkpoint that still holds."""
        found, partition = attempt.result, job.partition

        def without_policy(product: str, **facts: object) -> MarketResult:
            rows = partition.products.get(product) or logged_offers(partition).offers
            facts |= {"market": partition.market, "product": product, "rows": rows, "seconds": attempt.seconds}
            return MarketResult(summary=MarketSummary.model_validate(facts))

        if isinstance(found, Failure):
            is_left = found.status == "skipped" and job.national is not None
            return MarketResult.of_page(
                without_policy(each.config.product, status=found.status, reason=found.reason, left_to_catch_all=is_left)
                for each in job.products()
                if not each.is_given
            )
        if not found.policy:
            assert found.fingerprint is not None
            return self.finished[found.fingerprint].with_facts(resumed=True)
        facts = {"status": "trained", "seconds": attempt.seconds, "held_out": found.held_out, "looks": found.looks}
        results = [
            MarketResult(summary=summarise(each, **facts), policy=each) for each in (found.policy, *found.others)
        ]
        results += [without_policy(product, status="skipped", reason=why) for product, why in found.skipped]
        return MarketResult.of_page(results).with_facts(fingerprint=found.fingerprint)

    def _judge(self, results: Results) -> tuple[list[MarketResult], FleetSummary]:
        judged, gains, has_cost = list[MarketResult](), [], False
        for plan in self.plans:
            sizes = plan.sizes()
            names = [*(each.market for each in plan.partitions), *[CATCH_ALL_MARKET] * plan.trains_national]
            judgement = self._within_limits(plan, {name: results[name] for name in names if name in results}, sizes)
            for each in plan.trained:
                judged += final_results(judgement, each.name, each.tableless, each.national_config, each.live_national)
            self.warnings += judgement.warnings
            gains.append((plan.network.model_config.currency, judgement.gain))
            has_cost |= any(size.margin_error is not None for size in sizes.values())
        weeks = weeks_logged([partition for plan in self.plans for partition in plan.priced])
        return judged, fleet_summary(gains, weeks, has_cost=has_cost)

    def _within_limits(self, plan: Plan, results: Results, sizes: Mapping[str, MarketSize]) -> Judgement:
        """The network's judgement, after training its tables again if they break a product's limits.

        A page is trained again as a whole. So the products that were held first are then checked once more.
        """
        givers: dict[ProductPlan, Collection[str]] = {}
        judgement = judge_network(list(results.values()), sizes=sizes, parameters=DecisionParameters())
        currency = plan.network.model_config.currency
        limited = [each for each in plan.trained if each.config.network_limits(currency)]
        statuses: dict[ProductPlan, list[NetworkLimit]] = {}
        for product in [*limited, *limited[:-1]]:
            judgement, found = self._hold(plan, product, judgement, givers, retrain=product not in statuses)
            first = statuses.get(product, found)
            statuses[product] = [
                each.model_copy(update={"value": now.value, "if_forced": now.if_forced})
                for each, now in zip(first, found, strict=True)
            ]
        for product, found in statuses.items():
            named = {"product": product.name} if len(plan.trained) > 1 else {}
            self.limits += [each.model_copy(update=named) for each in found]
        return judgement

    def _hold(
        self,
        plan: Plan,
        product: ProductPlan,
        earlier: Judgement,
        givers: dict[ProductPlan, Collection[str]],
        *,
        retrain: bool,
    ) -> tuple[Judgement, list[NetworkLimit]]:
        """Hold one product to its limits. `givers` has each product's markets that may earn less for a limit's sake."""
        from coat_trainer.training.limit_meter import LimitMeter  # These load a solver.
        from coat_trainer.training.network_limits import LimitKeeper

        name, config, pages = product.name, product.config, {each.summary.market: each for each in earlier.results}
        everywhere = [*self._jobs(replace(plan, chosen=None), pages), plan.national_job(self._models, self.load_model)]
        jobs = {
            market: _beside(job, self._last_jobs.get(market), _policies(pages.get(market))).led_by(name)
            for job in filter(None, everywhere)
            if product.is_in(job.partition) and (market := job.partition.market)
        }
        led = {market: MarketResult.of_page(each.products(), name) for market, each in pages.items() if market in jobs}
        own = {market: each for market, each in led.items() if each.summary.product == name or not each.policy}
        rest = [each for market, each in pages.items() if market not in own]

        def judge(results: Sequence[MarketResult], its_givers: Collection[str]) -> Judgement:
            givers[product] = its_givers if retrain else givers[product]
            giving = {market for each in givers.values() for market in each}
            judged = judge_network([*results, *rest], giving, sizes=earlier.sizes, parameters=DecisionParameters())
            return judged.warned(
                *(each for each in earlier.warnings if len(givers) > 1 and each not in judged.warnings)
            )

        live = {market: product.on_sale(market) for market in product.network.configs if market in jobs}
        has_default = config.prices.default is not None and product.network.is_for(config.product, config.currency)
        return LimitKeeper(
            meter=LimitMeter(
                config.network_limits(product.network.model_config.currency), jobs, own.keys(), live, self.pool
            ),
            free=own,
            tableless=product.tableless,
            default=float(config.prices.default or 0) if has_default else None,
            train=lambda again: self._train(again, is_first=False),
            judge=judge,
        ).hold(retrain=retrain)


def _policies(result: MarketResult | None) -> list[Policy]:
    return [each.policy for each in result.products() if each.policy] if result else []


def _beside(job: Job, last: Job | None, policies: Sequence[Policy]) -> Job:
    """The job with each product's new table, and with the quota under which that was trained."""
    quotas = {each.config.product: each.quota for each in last.products()} if last and job.others else {}
    tables = {policy.product: policy for policy in policies}
    lead, *others = (
        replace(each, quota=quotas.get(each.config.product), proposed=tables.get(each.config.product))
        for each in job.products()
    )
    return replace(lead, others=tuple(others))
