"""The results of experiments: each arm, each market, all markets together, and a daily look at each uplift."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, exists, insert, select

from coat_store.experiments.design import ASIDE_ARM, LIVE_ARM
from coat_store.experiments.results.comparisons import FlaggedInference, current_experiments, evidence_for
from coat_store.experiments.results.records import (
    ArmResult,
    DayUplift,
    ExperimentResults,
    LiveArmResult,
    MarketResults,
    PooledResult,
    ResultsQuery,
)
from coat_store.experiments.results.totals import ExperimentTotals, read_experiments
from coat_store.experiments.schema import ExperimentRow, uplift_history
from coat_store.quote_log.ids import date_of, day_number
from coat_store.quote_log.log_lock import locked_log
from coat_store.quote_log.staging import counted_until
from coat_store.sql.database import Database
from coat_store.sql.portable import among
from coat_store.stats.confidence_sequences import compare_pooled
from coat_store.text.values import value_key
from coat_store.versions.queries import chosen_markets, products_beside
from coat_store.versions.schema import MarketRow

VERSION_ARMS = "versions"
"""The name of all markets' version arms together."""
_LOOK = uplift_history.c

Looks = Mapping[tuple[int, str], Sequence[DayUplift]]


def experiment_results(database: Database, query: ResultsQuery) -> ExperimentResults:
    """The chosen markets' results. Raises `NotFoundError` if nothing is published under a name in the query."""
    with database.transaction() as session:
        connection, conditions = session.connection(), []
        if query.market or query.product:
            markets = chosen_markets(session, query.market, query.product)
            conditions.append(among(MarketRow.id, [row.id for row in markets]))
        now, experiments = counted_until(connection), read_experiments(connection, *conditions)
        looks = _read_looks(connection, [each.latest.experiment for each in experiments]) if query.market else None
        others = products_beside(session, [(each.latest.product, each.latest.market) for each in experiments])
    results = tuple(_market_results(each, looks, beside) for each, beside in zip(experiments, others, strict=True))
    by_product = groupby(zip(experiments, results, strict=True), lambda each: value_key(each[1].product))
    fleet = (pooled for _, markets in by_product for pooled in _pooled_results(markets))
    return ExperimentResults(counted_until=now, markets=results, fleet=tuple(fleet))


def _market_results(experiment: ExperimentTotals, looks: Looks | None, others: Sequence[str]) -> MarketResults:
    latest = experiment.latest
    return MarketResults(
        product=latest.product,
        market=latest.market,
        status="stopped" if experiment.stopped_at else "running",
        started_at=experiment.started_at,
        stopped_at=experiment.stopped_at,
        live_version=latest.live_version,
        settings=latest.settings,
        currency=experiment.currency,
        without_unit=experiment.without_unit,
        sample_ratio_mismatch=experiment.has_mismatch,
        other_products=others,
        with_others=experiment.joined / experiment.offers if experiment.offers else None,
        arms=(
            LiveArmResult(**_earnings(experiment, LIVE_ARM)),
            *(_arm_result(experiment, arm, looks) for arm in experiment.arm_names[1:]),
        ),
    )


def _arm_result(experiment: ExperimentTotals, arm: str, looks: Looks | None) -> ArmResult:
    finding, history = evidence_for(experiment, arm).finding(), []
    if looks is not None and finding.uplift:
        last_day = (experiment.stopped_at or datetime.now(UTC)).date()
        history = [look for look in looks.get((experiment.latest.experiment, arm), ()) if look.day < last_day]
        history.append(DayUplift(day=last_day, **dict(finding.uplift)))
    compared_again = experiment.version_period != experiment.first_period and experiment.pairs(arm, current=True)
    return ArmResult(
        **_earnings(experiment, arm),
        **vars(finding),
        closed=any(each.closed and each.name == arm for each in experiment.latest.arms),
        against_current=evidence_for(experiment, arm, current=True).finding() if compared_again else None,
        own=evidence_for(experiment.own, arm).finding() if experiment.own else None,
        history=tuple(history),
    )


def _earnings(experiment: ExperimentTotals, arm: str) -> dict[str, Any]:
    """The fields of a `LiveArmResult`."""
    periods = [own for own, _ in experiment.pairs(arm)]
    offers, sales = sum(each.offers for each in periods), sum(each.sales for each in periods)
    revenue = sum((each.revenue for each in periods), Decimal())
    rounded = round(revenue, experiment.decimals)
    margin, costed = sum((each.margin for each in periods), Decimal()), sum(each.costed for each in periods)
    latest = experiment.periods[experiment.latest.id].get(arm)
    return {
        "arm": arm,
        "share": latest.share if latest else 0,
        "scale": periods[-1].scale,
        "units": experiment.units(arm),
        "offers": offers,
        "sales": sales,
        "revenue": rounded if rounded == revenue else revenue,
        "revenue_per_offer": float(revenue) / offers if offers else None,
        "margin": round(margin, experiment.decimals) if costed else None,
        "margin_per_offer": float(margin) / costed if costed else None,
        "without_cost": sum(each.without_cost for each in periods),
        "conversion": sales / offers if offers else None,
        "mean_markup": float(sum(each.markups for each in periods)) / offers if offers else None,
    }


def _pooled_results(markets: Iterable[tuple[ExperimentTotals, MarketResults]]) -> Iterator[PooledResult]:
    """For one product, a result for the version arms, and one for each scale.

    A market gives only its latest version arm: its earlier ones share live units with it, and pooling adds variances.
    """
    like_arms: dict[str, list[tuple[ExperimentTotals, LiveArmResult]]] = defaultdict(list)
    for experiment, result in markets:
        in_order = (each for arms in experiment.periods.values() for each in arms.items())
        latest = {VERSION_ARMS if arm.scale is None else name: name for name, arm in in_order if name != LIVE_ARM}
        for arm in () if experiment.has_mismatch else result.arms[1:]:
            if latest[kind := VERSION_ARMS if arm.scale is None else arm.arm] == arm.arm != ASIDE_ARM:
                like_arms[kind].append((experiment, arm))
    for arms in sorted(like_arms.values(), key=lambda arms: (arms[0][1].scale is not None, arms[0][1].scale or 0)):
        yield _pooled_result(arms, comparisons=len(like_arms))


def _pooled_result(arms: Sequence[tuple[ExperimentTotals, LiveArmResult]], comparisons: int) -> PooledResult:
    inference = compare_pooled((experiment.moments(arm.arm) for experiment, arm in arms), comparisons)
    pairs = [pair for experiment, arm in arms for pair in experiment.pairs(arm.arm)]
    revenue: dict[str, Decimal] = defaultdict(Decimal)
    margin: dict[str, Decimal] = defaultdict(Decimal)
    offers: dict[str, int] = defaultdict(int)
    for experiment, arm in arms:
        revenue[experiment.currency] += arm.revenue
        offers[experiment.currency] += arm.offers
        if arm.margin is not None:
            margin[experiment.currency] += arm.margin
    first, example = arms[0]
    return PooledResult(
        **vars(FlaggedInference(inference, pairs).finding()),
        product=first.latest.product,
        arm=VERSION_ARMS if example.scale is None else example.arm,
        scale=example.scale,
        markets=len(arms),
        units=sum(arm.units for _, arm in arms),
        offers=sum(offers.values()),
        sales=sum(arm.sales for _, arm in arms),
        revenue=revenue,
        margin=margin,
        revenue_per_offer={currency: float(revenue[currency]) / count for currency, count in offers.items() if count},
    )


def record_looks(database: Database) -> None:
    """Store the uplifts of the running experiments that have none for today. Any number of replicas may call it."""
    today = day_number(datetime.now(UTC).date())
    seen_today = exists().where(_LOOK.experiment == ExperimentRow.id, _LOOK.day == today)
    with database.transaction() as session:
        experiments = current_experiments(session, ~seen_today).values()
    looks = [
        {"experiment": experiment.latest.experiment, "day": today, "arm": arm, **uplift._asdict()}
        for experiment in experiments
        for arm in experiment.arm_names[1:]
        if (uplift := evidence_for(experiment, arm).inference.uplift)
    ]
    if not looks:
        return
    with locked_log(database) as (connection, _):
        stored = set(connection.scalars(select(ExperimentRow.id).where(seen_today)))
        if new := [look for look in looks if look["experiment"] not in stored]:
            connection.execute(insert(uplift_history), new)


def _read_looks(connection: Connection, experiments: Collection[int]) -> dict[tuple[int, str], list[DayUplift]]:
    """The stored looks, oldest first, by experiment and arm."""
    looks = defaultdict(list)
    for row in connection.execute(select(uplift_history).where(_LOOK.experiment.in_(experiments)).order_by(_LOOK.day)):
        look = DayUplift(day=date_of(row.day), estimate=row.estimate, low=row.low, high=row.high)
        looks[row.experiment, row.arm].append(look)
    return looks
