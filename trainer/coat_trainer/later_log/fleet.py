"""Evaluating policies on a later offer log: split the log by market, and evaluate each market's policy."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from coat_store.errors import InputError
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.config.market import recorded_config
from coat_trainer.core.arrays import Floats
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.demand.outcome_model import DemandModel, require_classifier
from coat_trainer.later_log.results import Evaluation, MarketEvaluation, Observed, Quoted
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.live_table import quote_rows
from coat_trainer.offers.offers import exceeds_markup
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.partitions.partition import Partition, logged_offers
from coat_trainer.offers.unfolding import offers_per_row, unfold
from coat_trainer.runs.folder import Run, policies_by_market
from coat_trainer.runs.provenance import data_hash
from coat_trainer.workers.pool import Failure, start_workers

_SAME_DATA = "The policy was trained on these very offers, so its figures here are inflated. Give a later log."
_NO_POLICY = "No policy answers this market. Train one, or set prices.default for a catch-all."
_NO_CONFIG = "Its policy records no config, so the log's columns are not known for it. Give --config."


@dataclass(frozen=True)
class _Job:
    """The inputs that a worker needs to evaluate one market."""

    partition: Partition
    offers: int
    policy: Policy | None
    config: Config
    config_applies: bool
    """False if the config is another market's, and served only to read the rows."""
    load_model: Callable[[], DemandModel] | None

    def result(self, **findings: Any) -> MarketEvaluation:
        return MarketEvaluation(
            market=self.partition.market,
            rows=self.offers,
            policy_market=self.policy.market if self.policy else None,
            currency=self.config.currency,
            measure="margin" if self.config.cost_column or self.config.prices.cost is not None else "revenue",
            **findings,
        )


def evaluate(
    policies: Run | Iterable[Policy],
    data: str | Path,
    config: Config | None = None,
    *,
    market: str | None = None,
    workers: int | None = None,
    demand_model: DemandModel | None = None,
    skip_bad_rows: bool = False,
    scheduler: str | None = None,
    scratch: str | Path | None = None,
    isolate: bool = False,
) -> Evaluation:
    """Estimate what the policies would have earned on an offer log.

    Args:
        policies: A run, or policies with at most one for each market.
        data: The path of the offer log. It should be later than the one that the policies were trained on.
        config: How to read the log. By default, each market is read with the config recorded in its policy.
        market: Evaluate only this market.
        workers: How many markets are evaluated at once; by default one for each core. As in `train`, several workers
            need the `if __name__ == "__main__":` guard.
        demand_model: A classifier to replace the built-in outcome model, as in `train`. It is fitted to this log.
        skip_bad_rows: Leave out rows that cannot be read, instead of refusing the log.
        scheduler: The address of a Dask cluster to use instead of local workers.
        scratch: The folder for temporary files. A cluster's workers must be able to read it.
        isolate: Spawn a process even for a lone worker.

    Returns:
        A result for each market of the log. A market that cannot be evaluated has a status and a reason.

    Raises:
        InputError: If there is no policy, a market has several, no usable config is given or recorded, the log
            cannot be read or lacks `market`, or `demand_model` is unusable.
    """
    require_classifier(demand_model)
    by_market = policies_by_market(policies)
    if not by_market:
        raise InputError("There is no policy to evaluate. Give a run in which a market was trained.")
    own = {} if config else _recorded_configs(by_market)
    first = config or next(iter(own.values()))
    if of_catch_all := own.pop(CATCH_ALL_MARKET, None):
        of_catch_all.model_fields_set.discard("currency")  # A market in another currency then fails alone.
    shared = config or of_catch_all or first.for_reading(by_market.get(CATCH_ALL_MARKET, first).currency)
    with (
        start_workers(workers, isolate, scheduler) as pool,
        split_log(data, shared, own, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        chosen = log.choose(None if market is None else [market])
        model = pool.model_loader(demand_model, len(chosen))
        jobs = [
            _Job(
                partition,
                logged_offers(partition).offers,
                by_market.get(key := value_key(partition.market), by_market.get(CATCH_ALL_MARKET)),
                own.get(key) or log.config.for_market(partition.market),
                config_applies=config is not None or key in own or bool(of_catch_all and key not in by_market),
                load_model=model,
            )
            for partition in chosen
        ]
        results = [(job, attempt.result) for job, attempt in pool.run(_run_job, jobs)]
    markets = [
        job.result(status="failed", reason=each.reason) if isinstance(each, Failure) else each for job, each in results
    ]
    absent = by_market.keys() - {CATCH_ALL_MARKET, *(value_key(each.market) for each in markets)}
    unseen = [f"{by_market[key].market} has no offers in the log." for key in sorted(absent) if not market]
    return Evaluation(
        markets=tuple(sorted(markets, key=lambda each: value_key(each.market))),
        warnings=(*log.notes, *unseen),
    )


def _recorded_configs(policies: Mapping[str, Policy]) -> dict[str, Config]:
    """The config recorded in each policy that has one, by market key. They must agree on the market column."""
    configs = {}
    for key, policy in policies.items():
        if policy.provenance.config:
            try:
                configs[key] = Config.model_validate(recorded_config(policy))
            except ValidationError as error:
                raise InputError(f"The config recorded for {policy.market} is not valid. Give --config.") from error
    if not configs:
        raise InputError("No policy records a config, so the log's columns are not known. Give --config.")
    if len({config.columns.market for config in configs.values()}) > 1:
        raise InputError("The policies were trained with different market columns. Give --config.")
    return configs


def _run_job(job: _Job, threads: int) -> MarketEvaluation:
    """One market's evaluation, as a worker runs it."""
    rows, policy = unfold(job.partition.read()), job.policy
    observed = _observe(rows)
    if policy is None:
        return job.result(status="no_policy", observed=observed, reason=_NO_POLICY)
    if not job.config_applies:
        return job.result(status="skipped", observed=observed, reason=_NO_CONFIG)
    quotes, offers = _quote(policy, rows, job.config), bin_offers(job.partition.market, rows, job.config)
    markups = quotes["quoted_markup"].to_numpy()
    observed = _observe(rows, offers.cost)
    quoted = Quoted(
        mean_markup=markups.mean(),
        as_logged=np.isclose(markups, offers.markup, rtol=0).mean(),
        pay_more=exceeds_markup(markups, offers.markup).mean(),
        reasons={name: offers.logged(count) for name, count in sorted(quotes["reason"].value_counts().iter_rows())},
        below_cost=None if offers.cost is None else exceeds_markup(offers.cost, markups).mean(),
    )
    # Imported here so that bad input is reported without waiting for the models to load.
    from coat_trainer.later_log.market import evaluate_markups

    model = job.load_model() if job.load_model else None
    try:
        found = evaluate_markups(offers, markups, job.config, threads, model, job.partition.doubtful_rows)
    except TooLittleDataError as error:
        return job.result(status="skipped", observed=observed, quoted=quoted, reason=str(error))
    if data_hash(offers) == policy.provenance.data_hash:
        found = found._replace(warnings=(_SAME_DATA, *found.warnings))
    uplift = found.performance.uplift
    return job.result(status="evaluated", observed=observed, quoted=quoted, uplift=uplift, **found._asdict())


def _observe(rows: pl.DataFrame, cost: Floats | None = None) -> Observed:
    markup = rows["markup"].to_numpy()
    paid = (markup * rows["quantity"].to_numpy())[rows["accepted"].to_numpy()]
    return Observed(
        sales=round(len(paid) * offers_per_row(rows)),
        conversion=len(paid) / len(rows),
        revenue=paid.sum() / len(rows),
        sale_yield=paid.mean() if len(paid) else None,
        mean_markup=markup.mean(),
        margin=None if cost is None else ((markup - cost) * rows["quantity"].to_numpy()).mean(),
    )


def _quote(policy: Policy, rows: pl.DataFrame, config: Config) -> pl.DataFrame:
    """The rows with the markup that the policy would have quoted to each, and the reason for it."""
    if policy.currency != config.currency:
        raise InputError(f"The policy is in {policy.currency} and the offers in {config.currency}. Make them agree.")
    quotes = quote_rows(policy, rows)
    return quotes.with_columns(reason=pl.lit("default_market")) if policy.market == CATCH_ALL_MARKET else quotes
