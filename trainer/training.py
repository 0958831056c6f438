"""From a whole offer log to a run: split it by market, train each market, and write the folder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from policy_store.errors import InputError
from policy_store.evidence import Provenance
from policy_store.policy import CATCH_ALL_MARKET, Policy, Rule
from policy_store.values import value_key
from policy_store.words import rule_in_words
from trainer.config import Config
from trainer.offers.binning import bin_offers
from trainer.offers.hashing import data_hash
from trainer.offers.partitions import Partition, split_log
from trainer.offers.peers import Peer, choose_peers, read_peers
from trainer.packed_model import PackedModel
from trainer.runs import MarketSummary, RuleSummary, Run, Summary, check_destination, policies_by_market, write_run
from trainer.settings import suggestion
from trainer.workers import Attempt, Failure, Workers, check_workers

if TYPE_CHECKING:
    from trainer.demand.own_model import DemandModel


class Progress:
    """Hears how training goes. This one says nothing; a subclass overrides what it wants to show."""

    def rows_read(self, rows: int) -> None:
        """So many rows have been read in all."""

    def markets_found(self, markets: int) -> None:
        """The log is sound, and training starts."""

    def market_done(self, summary: MarketSummary) -> None:
        """A market has ended, with or without a policy."""


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. It must be able to read the files of the partition and its peers."""

    partition: Partition
    config: Config
    peers: Sequence[Peer]
    live: Policy | None
    demand_model: "DemandModel | PackedModel | None"


@dataclass(frozen=True)
class _Outcome:
    summary: MarketSummary
    policy: Policy | None = None


def train(
    data: str | Path,
    config: Config,
    out: str | Path,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    refine: Run | Iterable[Policy] | None = None,
    demand_model: "DemandModel | None" = None,
) -> Run:
    """Train a policy for each market of the offer log `data`, and write the run to the folder `out`.

    `workers` markets train at once, by default one for each core. Several workers are spawned processes, so a script
    that calls this needs the usual `if __name__ == "__main__":` guard.

    A market with a policy in `refine` gets a grid that is finer round that policy's markups. `demand_model` replaces
    the built-in model of the chance of a sale; it is cloned for each fit.
    """
    check_workers(workers)
    if demand_model is not None and not (hasattr(demand_model, "fit") and hasattr(demand_model, "predict_proba")):
        raise InputError("demand_model must have fit and predict_proba. Give a classifier in scikit-learn's style.")
    earlier = policies_by_market(refine or ())
    progress = progress or Progress()
    check_destination(Path(out))
    with split_log(Path(data), config, rows_read=progress.rows_read) as partitions:
        pool = Workers.for_jobs(len(partitions), workers)
        model = PackedModel.of(demand_model) if demand_model is not None and pool.processes > 1 else demand_model
        jobs = _jobs(partitions, config, earlier, model)
        progress.markets_found(len(jobs))
        outcomes = []
        for job, attempt in pool.run(_run_job, jobs):
            outcomes.append(_outcome(job.partition, attempt))
            progress.market_done(outcomes[-1].summary)
    run = _assemble(outcomes, config, () if refine is None else _unrefined(jobs))
    write_run(run, Path(out))
    return run


def _jobs(
    partitions: Sequence[Partition],
    config: Config,
    earlier: Mapping[str, Policy],
    model: "DemandModel | PackedModel | None",
) -> list[_Job]:
    configs = {partition.market: config.for_market(partition.market) for partition in partitions}
    # Only the built-in model can borrow.
    peers = choose_peers(partitions, configs) if model is None else {}
    jobs = []
    for partition in partitions:
        own, live = configs[partition.market], earlier.get(value_key(partition.market))
        if live and (value_key(live.product), live.currency) != (value_key(own.product), own.currency):
            live = None
        jobs.append(_Job(partition, own, peers.get(partition.market, ()), live, model))
    return jobs


def _run_job(job: _Job, threads: int) -> Policy:
    # Imported here so that bad input is reported without waiting for the models and the solver to load.
    from trainer.market import Aids, require_enough, train_market

    offers = bin_offers(job.partition.market, job.partition.read(), job.config)
    if job.peers:
        require_enough(offers)  # Before any peer is read in vain.
    provenance = Provenance(
        software=_software(),
        data_hash=data_hash(offers),
        config=job.config.model_dump(mode="json", exclude={"markets"}),
    )
    model = job.demand_model.unpack() if isinstance(job.demand_model, PackedModel) else job.demand_model
    return train_market(offers, job.config, provenance, threads, Aids(read_peers(job.peers), job.live, model))


def _outcome(partition: Partition, attempt: Attempt[Policy]) -> _Outcome:
    if isinstance(attempt.result, Failure):
        return _untrained(partition, attempt.result, attempt.seconds)
    return _trained(partition, attempt.result, attempt.seconds)


def _trained(partition: Partition, policy: Policy, seconds: float) -> _Outcome:
    evidence = policy.evidence
    assert evidence is not None
    summary = MarketSummary(
        market=partition.market,
        status="trained",
        rows=partition.rows,
        rules=len(policy.rules),
        objective=evidence.objective,
        bound=evidence.bound,
        gap=evidence.gap,
        timed_out=evidence.timed_out,
        constraints=evidence.constraints,
        uplift=evidence.uplift,
        performance=evidence.performance,
        table=tuple(
            RuleSummary(when=rule_in_words(policy, rule), markup=rule.markup, evidence=rule.evidence)
            for rule in policy.rules
        ),
        recommendation=evidence.recommendation,
        warnings=evidence.warnings,
        seconds=seconds,
    )
    return _Outcome(summary, policy)


def _untrained(partition: Partition, failure: Failure, seconds: float) -> _Outcome:
    summary = MarketSummary(
        market=partition.market, status=failure.status, rows=partition.rows, seconds=seconds, reason=failure.reason
    )
    return _Outcome(summary)


def _unrefined(jobs: Sequence[_Job]) -> list[str]:
    return [
        f"{job.partition.market} has no {job.config.product} policy in {job.config.currency} to refine, "
        "so its grid is the usual one."
        for job in jobs
        if job.live is None
    ]


def _assemble(outcomes: Iterable[_Outcome], config: Config, warnings: Sequence[str]) -> Run:
    in_order = sorted(outcomes, key=lambda outcome: value_key(outcome.summary.market))
    markets = tuple(outcome.summary for outcome in in_order)
    policies = (*(outcome.policy for outcome in in_order), _catch_all(config))
    unused = _unused_overrides(config, [market.market for market in markets])
    summary = Summary(markets=markets, warnings=(*unused, *warnings))
    return Run(tuple(policy for policy in policies if policy), summary, config.columns.market)


def _catch_all(config: Config) -> Policy | None:
    if config.prices.default is None:
        return None
    return Policy(
        product=config.product,
        market=CATCH_ALL_MARKET,
        currency=config.currency,
        rules=(Rule(markup=config.prices.default),),
        default_markup=config.prices.default,
        provenance=Provenance(software=_software()),
    )


def _unused_overrides(config: Config, markets: Sequence[str]) -> tuple[str, ...]:
    keys = {value_key(market) for market in markets}
    return tuple(
        f'markets."{name}" names no market in the log, so it has no effect; {suggestion(name, markets)}'
        for name in config.markets
        if value_key(name) not in keys
    )


def _software() -> str:
    return f"coat {version('coat-pricing')}"
