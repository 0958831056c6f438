"""Evaluating policies on a later offer log: split the log by market, and evaluate each market's policy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.policy.ladder import PageTerms
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.demand.outcome_model import DemandModel, require_classifier
from coat_trainer.later_log.configs import recorded_configs
from coat_trainer.later_log.results import Evaluation, MarketEvaluation, Observed, Quoted
from coat_trainer.offers.levels import bin_offers, row_costs, with_turns
from coat_trainer.offers.live_table import quote_rows
from coat_trainer.offers.offers import Offers, exceeds_markup
from coat_trainer.offers.page_rows import rows_of
from coat_trainer.offers.pages import link_pages
from coat_trainer.offers.partitions.market_split import SplitLog, split_log
from coat_trainer.offers.partitions.partition import Partition, logged_offers
from coat_trainer.offers.unfolding import offers_per_row, unfold
from coat_trainer.runs.folder import Run, policies_by_product
from coat_trainer.runs.provenance import data_hash
from coat_trainer.workers.pool import Failure, start_workers

_SAME_DATA = "The policy was trained on these very offers, so its figures here are inflated. Give a later log."
_NO_POLICY = "No policy answers this market. Train one, or set prices.default for a catch-all."
_NO_CONFIG = "Its policy records no config, so the log's columns are not known for it. Give --config."


@dataclass(frozen=True)
class _Product:
    """One product in one market, with the policy that answers there."""

    market: str
    name: str | None
    """Given if the market's pages have several."""
    offers: int
    policy: Policy | None
    config: Config
    config_applies: bool
    """False if the config is another market's, and served only to read the rows."""

    def result(self, **findings: Any) -> MarketEvaluation:
        return MarketEvaluation(
            market=self.market,
            product=self.name,
            rows=self.offers,
            policy_market=self.policy.market if self.policy else None,
            currency=self.config.currency,
            measure="margin" if self.config.cost_column or self.config.prices.cost is not None else "revenue",
            **findings,
        )


@dataclass(frozen=True)
class _Job:
    """The inputs that a worker needs to evaluate one market."""

    partition: Partition
    products: Sequence[_Product]
    given: Sequence[Config]
    """Of the products that an export lists beside those. They stay as they were logged."""
    load_model: Callable[[], DemandModel] | None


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
        policies: A run, or policies with at most one for each product and market.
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
        A result for each product and market of the log. A market that cannot be evaluated has a status and a reason.

    Raises:
        InputError: If there is no policy, a market has several, no usable config is given or recorded, the log
            cannot be read or lacks `market`, or `demand_model` is unusable.
    """
    require_classifier(demand_model)
    by_product = policies_by_product(policies)
    if not by_product:
        raise InputError("There is no policy to evaluate. Give a run in which a market was trained.")
    by_market = {key: policy for tables in by_product.values() for key, policy in tables.items()}
    if len(by_market) == sum(map(len, by_product.values())) and not any(map(_has_product_column, by_market.values())):
        by_product = {"": by_market}  # No two share a market, so the log need not name products.
    own = {} if config else recorded_configs(by_product)
    first = config or next(iter(own.values()))
    if of_catch_all := own.pop(CATCH_ALL_MARKET, None):
        of_catch_all.model_fields_set.discard("currency")  # A market in another currency then fails alone.
    shared = config or of_catch_all or first.for_reading(by_market.get(CATCH_ALL_MARKET, first).currency)

    def product(partition: Partition, name: str, log: SplitLog) -> _Product:
        key = value_key(partition.market)
        its_config = log.config_of(replace(partition, product=name))
        tables = by_product.get(value_key(its_config.product), {} if name else by_product.get("", {}))
        return _Product(
            partition.market,
            its_config.product if len(partition.products) > 1 or len(log.products) > 1 else None,
            partition.products.get(its_config.product) or logged_offers(partition).offers,
            tables.get(key, tables.get(CATCH_ALL_MARKET)),
            its_config,
            config_applies=config is not None or key in own or bool(of_catch_all and key not in tables),
        )

    with (
        start_workers(workers, isolate, scheduler) as pool,
        split_log(data, shared, own, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        paged = link_pages(log._replace(partitions=log.choose(None if market is None else [market])))
        model, jobs = pool.model_loader(demand_model, len(paged.partitions)), []
        for each in paged.partitions:
            products = [
                product(each, name, log)
                for name in paged.trained or [""]
                if name in (each.products or [name]) or not name
            ]
            given = [products[0].config.for_neighbour(name) for name in paged.given if name in each.products]
            jobs.append(_Job(each, products, given, model))
        results = [(job, attempt.result) for job, attempt in pool.run(_run_job, jobs)]
    markets = [
        result
        for job, found in results
        for result in (
            [each.result(status="failed", reason=found.reason) for each in job.products]
            if isinstance(found, Failure)
            else found
        )
    ]
    absent = by_market.keys() - {CATCH_ALL_MARKET, *(value_key(each.market) for each in markets)}
    unseen = [f"{by_market[key].market} has no offers in the log." for key in sorted(absent) if not market]
    return Evaluation(
        markets=tuple(sorted(markets, key=lambda each: (value_key(each.market), value_key(each.product)))),
        warnings=(*paged.notes, *log.notes, *unseen),
    )


def _has_product_column(policy: Policy) -> bool:
    return PageTerms.of(policy).product_column is not None


def _run_job(job: _Job, threads: int) -> list[MarketEvaluation]:
    """The evaluation of each product in one market, as a worker runs it."""
    rows, partition = unfold(job.partition.read()), job.partition
    rows = with_turns(rows) if partition.products else rows
    results, logs = [], list[tuple[Offers, Floats | None, Config]]()
    for config in job.given:
        logs.append(
            (bin_offers(partition.market, rows_of(config.product, rows, partition.exclusive), config), None, config)
        )
    for product in job.products:
        own = rows_of(product.config.product, rows, partition.exclusive)
        result, markups = _describe(product, own)
        results.append(result)
        if markups is not None or (product.config_applies and len(partition.products) > 1):
            logs.append((bin_offers(partition.market, own, product.config), markups, product.config))
    is_priced = any(markups is not None for _, markups, _ in logs)
    return _with_estimates(results, job, logs, threads) if is_priced else results


def _with_estimates(
    results: list[MarketEvaluation], job: _Job, logs: Sequence[tuple[Offers, Floats | None, Config]], threads: int
) -> list[MarketEvaluation]:
    # Imported here so that bad input is reported without waiting for the models to load.
    from coat_trainer.later_log.market import PricedLog, evaluate_markups, evaluate_page

    partition = job.partition
    model, names = job.load_model() if job.load_model else None, [each.config.product for each in job.products]
    try:
        if len(logs) > 1:
            found = evaluate_page([PricedLog(*each) for each in logs], threads, model, partition.doubtful_rows)
        else:
            [(offers, markups, config)] = logs
            assert markups is not None
            found = {config.product: evaluate_markups(offers, markups, config, threads, model, partition.doubtful_rows)}
    except TooLittleDataError as error:
        found = dict.fromkeys(names, error)
    hashes = {config.product: data_hash(offers) for offers, _, config in logs}
    for place, (name, product) in enumerate(zip(names, job.products, strict=True)):
        if not (results[place].quoted and product.policy):
            continue
        if isinstance(its := found[name], TooLittleDataError):
            results[place] = results[place].model_copy(update={"reason": str(its)})
            continue
        if hashes[name] == product.policy.provenance.data_hash:
            its = its._replace(warnings=(_SAME_DATA, *its.warnings))
        estimates = {"status": "evaluated", "uplift": its.performance.uplift, "measure": its.performance.measure}
        results[place] = results[place].model_copy(update=estimates | its._asdict())
    return results


def _describe(product: _Product, rows: pl.DataFrame) -> tuple[MarketEvaluation, Floats | None]:
    """A product's result without an estimate, and the markups that its policy quotes, if it can."""
    if product.policy is None:
        return product.result(status="no_policy", observed=_observe(rows), reason=_NO_POLICY), None
    if not product.config_applies:
        return product.result(status="skipped", observed=_observe(rows), reason=_NO_CONFIG), None
    quotes, cost = _quote(product.policy, rows, product.config), row_costs(rows, product.config)
    markups, logged = quotes["quoted_markup"].to_numpy(), rows["markup"].to_numpy()
    reasons = sorted(quotes["reason"].value_counts().iter_rows())
    quoted = Quoted(
        mean_markup=markups.mean(),
        as_logged=np.isclose(markups, logged, rtol=0).mean(),
        pay_more=exceeds_markup(markups, logged).mean(),
        reasons={name: max(round(count * offers_per_row(rows)), 1) for name, count in reasons},
        below_cost=None if cost is None else exceeds_markup(cost, markups).mean(),
    )
    return product.result(status="skipped", observed=_observe(rows, cost), quoted=quoted), markups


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
