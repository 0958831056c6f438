"""From policies and a later offer log to an evaluation: split the log by market, and judge each market's policy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from policy_store.errors import InputError
from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.values import value_key
from trainer.config.config import Config
from trainer.errors import TooLittleDataError
from trainer.evaluation.results import Evaluation, MarketEvaluation, Observed, Quoted
from trainer.offers.binning import bin_offers
from trainer.offers.hashing import data_hash
from trainer.offers.partition import Partition
from trainer.offers.quoting import quote_rows
from trainer.offers.splitting import split_log
from trainer.runs.run import Run, policies_by_market
from trainer.workers.crew import Failure, Workers

_SAME_DATA = "The policy was trained on these very offers, so its figures here are inflated. Give a later log."
_NO_POLICY = "No policy answers this market. Train one, or set prices.default for a catch-all."
_NO_CONFIG = "Its policy records no config, so the log's columns are not known for it. Give --config."


@dataclass(frozen=True)
class _Job:
    partition: Partition
    policy: Policy | None
    config: Config
    config_applies: bool
    """False if the config is another market's, and served only to read the rows."""

    def result(self, **findings: Any) -> MarketEvaluation:
        return MarketEvaluation(
            market=self.partition.market,
            rows=self.partition.rows,
            policy_market=self.policy.market if self.policy else None,
            currency=self.config.currency,
            **findings,
        )


def evaluate(
    policies: Run | Iterable[Policy],
    data: str | Path,
    config: Config | None = None,
    *,
    market: str | None = None,
    workers: int | None = None,
    skip_bad_rows: bool = False,
    scheduler: str | None = None,
    scratch: str | Path | None = None,
    isolate: bool = False,
) -> Evaluation:
    """Estimate what the policies would have earned on the offer log `data`, in each of its markets or in one.

    Without `config`, each market is read with the config that its policy was trained with. The rest is as in `train`.
    """
    by_market = policies_by_market(policies)
    if not by_market:
        raise InputError("There is no policy to evaluate. Give a run in which a market was trained.")
    own = {} if config else _recorded_configs(by_market)
    shared = config or next(iter(own.values()))
    with (
        Workers(workers, isolate, scheduler).start() as crew,
        split_log(data, shared, own, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        jobs = [
            _Job(
                partition,
                by_market.get(key := value_key(partition.market), by_market.get(CATCH_ALL_MARKET)),
                own.get(key) or shared.for_market(partition.market),
                config_applies=config is not None or key in own,
            )
            for partition in log.choose(None if market is None else [market])
        ]
        with crew.run(_run_job, jobs) as attempts:
            results = [(job, attempt.result) for job, attempt in attempts]
    markets = [
        job.result(status="failed", reason=result.reason) if isinstance(result, Failure) else result
        for job, result in results
    ]
    absent = by_market.keys() - {CATCH_ALL_MARKET, *(value_key(each.market) for each in markets)}
    unseen = [f"{by_market[key].market} has no offers in the log." for key in sorted(absent) if not market]
    return Evaluation(
        markets=tuple(sorted(markets, key=lambda each: value_key(each.market))),
        warnings=(*log.notes, *unseen),
    )


def _recorded_configs(policies: Mapping[str, Policy]) -> dict[str, Config]:
    configs = {}
    for key, policy in policies.items():
        if policy.provenance.config:
            try:
                configs[key] = Config.model_validate(policy.provenance.config)
            except ValidationError as error:
                raise InputError(f"The config recorded for {policy.market} is not valid. Give --config.") from error
    if not configs:
        raise InputError("No policy records a config, so the log's columns are not known. Give --config.")
    if len({config.columns.market for config in configs.values()}) > 1:
        raise InputError("The policies were trained with different market columns. Give --config.")
    return configs


def _run_job(job: _Job, threads: int) -> MarketEvaluation:
    rows, policy = job.partition.read(), job.policy
    observed = _observe(rows)
    if policy is None:
        return job.result(status="no_policy", observed=observed, reason=_NO_POLICY)
    if not job.config_applies:
        return job.result(status="skipped", observed=observed, reason=_NO_CONFIG)
    quotes, offers = _quote(policy, rows, job.config), bin_offers(job.partition.market, rows, job.config)
    markups = quotes["quoted_markup"].to_numpy()
    quoted = Quoted(
        mean_markup=markups.mean(),
        as_logged=np.isclose(markups, offers.markup, rtol=0).mean(),
        reasons=dict(sorted(quotes["reason"].value_counts().iter_rows())),
    )
    # Imported here so that bad input is reported without waiting for the models to load.
    from trainer.evaluation.later_log import judge

    try:
        performance, warnings = judge(offers, markups, job.config, threads)
    except TooLittleDataError as error:
        return job.result(status="skipped", observed=observed, quoted=quoted, reason=str(error))
    return job.result(
        status="evaluated",
        observed=observed,
        quoted=quoted,
        uplift=performance.uplift,
        performance=performance,
        warnings=(_SAME_DATA, *warnings) if data_hash(offers) == policy.provenance.data_hash else tuple(warnings),
    )


def _observe(rows: pl.DataFrame) -> Observed:
    markup = rows["markup"].to_numpy()
    paid = markup[rows["accepted"].to_numpy()]
    return Observed(
        sales=len(paid),
        conversion=len(paid) / len(rows),
        revenue=paid.sum() / len(rows),
        sale_yield=paid.mean() if len(paid) else None,
        mean_markup=markup.mean(),
    )


def _quote(policy: Policy, rows: pl.DataFrame, config: Config) -> pl.DataFrame:
    if policy.currency != config.currency:
        raise InputError(f"The policy is in {policy.currency} and the config in {config.currency}. Make them agree.")
    quotes = quote_rows(policy, rows)
    return quotes.with_columns(reason=pl.lit("default_market")) if policy.market == CATCH_ALL_MARKET else quotes
