"""Reading experiments' totals, with three queries for any number of markets."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, cast, func, null, select, union_all

from coat_store.experiments.design import LIVE_ARM, Period
from coat_store.experiments.schema import (
    NO_ARM,
    PRODUCTS,
    ExperimentRow,
    PeriodRow,
    arm_totals,
    comparison_moments,
    period_arms,
)
from coat_store.quote_log.amounts import AmountSums, OfferCounts, amount_totals
from coat_store.quote_log.offers import Query
from coat_store.stats.confidence_sequences import Moments, PeriodTotals
from coat_store.stats.sample_ratio import ArmUnits, has_mismatch
from coat_store.versions.schema import MarketRow

IS_RUNNING = ExperimentRow.stopped_at.is_(None)
_SUMS = (
    *("units", "offers", "answered", "sales", "revenue", "markups", "margin", "costed", "without_cost"),
    *("bounded", "bounded_revenue", "repeats", "shoppers", "comparing", "paged", "paged_bounded", "joined"),
)
_COLUMN_OF = [[list(PRODUCTS.values()).index((min(i, j), max(i, j))) for j in range(4)] for i in range(4)]


class ArmPeriod(NamedTuple):
    """One arm in one period."""

    scale: float | None
    share: float
    units: int
    offers: int
    answered: int
    sales: int
    revenue: Decimal
    markups: Decimal
    margin: Decimal
    costed: int
    """The offers that had a cost: all of a period's, or none."""
    without_cost: int
    bounded: Decimal
    """What comparisons go by: `bounded_revenue` net of any cost, with the same of the pages' other products."""
    bounded_revenue: Decimal
    """At the quoted markups, and with no offer counted for more than `LARGEST_PARTY` items."""
    repeats: int
    """Reports of a sale after its first."""
    shoppers: int
    """Of the sample that is followed."""
    comparing: int
    """Those of them who were quoted in another arm too."""
    paged: int = 0
    """The offers that have a page."""
    paged_bounded: Decimal = Decimal()
    """Their own part of `bounded`."""
    joined: int = 0
    """Those of them whose page has an offer of another product."""
    added_revenue: Decimal = Decimal()
    """What the engine's own prices add to `bounded_revenue`, if it asked others than those quoted."""
    unasked_revenue: Decimal = Decimal()
    """What reported amounts would add to it, if they come only with sales."""


class UnitSums(NamedTuple):
    """A row of `comparison_moments`."""

    arm_units: int = 0
    live_units: int = 0
    products: tuple[float, ...] = (0.0,) * len(PRODUCTS)


@dataclass(frozen=True)
class ExperimentTotals:
    """One experiment's totals."""

    latest: Period
    started_at: datetime
    stopped_at: datetime | None
    currency: str
    decimals: int
    first_period: int
    version_period: int
    """The period in which the latest live version became live."""
    without_unit: int
    periods: dict[int, dict[str, ArmPeriod]]
    """By id, oldest first, and then by the name of an arm that had a share."""
    unit_sums: dict[tuple[int, str], UnitSums]
    """By the comparison's first period and its arm."""
    own_sums: dict[tuple[int, str], UnitSums] = field(default_factory=dict)
    """The same for `own`."""

    @cached_property
    def own(self) -> "ExperimentTotals | None":
        """The offers that have a page, with their own revenue alone. None if none has met another product."""
        if not self.joined:
            return None
        periods = {
            period: {name: arm._replace(offers=arm.paged, bounded=arm.paged_bounded) for name, arm in arms.items()}
            for period, arms in self.periods.items()
        }
        return replace(self, periods=periods, unit_sums=self.own_sums)

    @cached_property
    def arm_names(self) -> list[str]:
        """Every arm that has had a share: the live one, the versions, and then the scaled ones in rising order."""
        scales = {name: arm.scale for arms in self.periods.values() for name, arm in arms.items()}
        return sorted(scales, key=lambda name: (name != LIVE_ARM, scales[name] is not None, scales[name] or 0))

    @cached_property
    def has_mismatch(self) -> bool:
        return has_mismatch([ArmUnits(arm.share, arm.units) for arm in arms.values()] for arms in self.periods.values())

    @property
    def offers(self) -> int:
        """Those of all the arms."""
        return sum(arm.offers for arms in self.periods.values() for arm in arms.values())

    @property
    def joined(self) -> int:
        """Those of them whose page has an offer of another product."""
        return sum(arm.joined for arms in self.periods.values() for arm in arms.values())

    def units(self, arm: str) -> int:
        """The distinct units that have had an offer in an arm."""
        return self.unit_sums.get((self.first_period, arm), UnitSums()).arm_units

    def pairs(self, arm: str, *, current: bool = False) -> list[tuple[ArmPeriod, ArmPeriod]]:
        """An arm beside the live one in each period in which it had a share; if `current`, under this live version."""
        start = self.version_period if current else self.first_period
        return [(arms[arm], arms[LIVE_ARM]) for id_, arms in self.periods.items() if id_ >= start and arm in arms]

    def moments(self, arm: str, *, current: bool = False) -> Moments:
        """The moments of the comparison over those periods."""
        sums = self.unit_sums.get((self.version_period if current else self.first_period, arm), UnitSums())
        pairs = self.pairs(arm, current=current)
        # Units' sums are at the quoted markups. Where the engine asked others, each side's are scaled to its total.
        arm_scale, live_scale = (_asked_over_quoted([pair[side] for pair in pairs]) for side in range(2))
        periods = [
            PeriodTotals(
                *(own.share, own.offers, arm_scale * float(own.bounded)),
                *(live.share, live.offers, live_scale * float(live.bounded)),
            )
            for own, live in pairs
        ]
        sides, gross = [side for pair in pairs for side in pair], None
        if any(side.costed for side in sides):
            gross = float(sum(abs(side.bounded_revenue) for side in sides)) / sum(side.offers for side in sides)
        scales = arm_scale, 1, live_scale, 1
        products = [
            [left * right * sums.products[column] for right, column in zip(scales, row, strict=True)]
            for left, row in zip(scales, _COLUMN_OF, strict=True)
        ]
        moments = Moments(periods, sums.arm_units, sums.live_units, products, gross)
        # Rounding error in what release 0.2.0 stored gives no comparison, until the rollup has summed it afresh.
        return moments if moments.are_possible else moments._replace(products=[[0] * 4] * 4)


def _asked_over_quoted(side: list[ArmPeriod]) -> float:
    added = sum(each.added_revenue for each in side)
    quoted = added and sum(each.bounded for each in side)
    return 1 + float(added) / float(quoted) if quoted else 1


def read_experiments(connection: Connection, *conditions: ColumnElement[bool]) -> list[ExperimentTotals]:
    """Each market's latest experiment, if it meets some conditions on `MarketRow` and `ExperimentRow`."""
    newest = select(func.max(ExperimentRow.id)).group_by(ExperimentRow.market_id).correlate(None)
    chosen = select(ExperimentRow.id).join(MarketRow).where(ExperimentRow.id.in_(newest), *conditions)
    last_period = select(func.max(PeriodRow.id)).where(PeriodRow.experiment_id == ExperimentRow.id)
    heads = connection.execute(
        chosen.add_columns(ExperimentRow.started_at, ExperimentRow.stopped_at, PeriodRow.document)
        .add_columns(*period_arms.c["currency", "decimals", "first_period", "version_period"])
        .join(PeriodRow, PeriodRow.id == last_period.correlate(ExperimentRow).scalar_subquery())
        .join(period_arms, (period_arms.c.period == PeriodRow.id) & (period_arms.c.arm == LIVE_ARM))
        .order_by(MarketRow.product_key, MarketRow.market_key)
    ).all()
    if not heads:
        return []
    rows = defaultdict(list)
    for row in connection.execute(_totals_and_moments(chosen.correlate(None))):
        rows[abs(row[0])].append(row)
    amounts = defaultdict(list)
    for row in connection.execute(_amounts(chosen.correlate(None))):
        amounts[row[0]].append(row)
    return [_with_amounts(_experiment(head, rows[head.id]), amounts[head.id]) for head in heads]


def _amounts(experiments: Query) -> Query:
    """The totals of each period's and arm's amounts, where there are any."""
    amount, arm = amount_totals.c, period_arms.c
    keys = arm["experiment", "period", "arm"]
    sums = (func.sum(amount[name]) for name in ("added_revenue", "added_markups", *AmountSums._fields))
    same = (amount[name] == arm[name] for name in ("period", "arm", "product", "market"))
    return select(*keys, *sums).where(*same, arm.experiment.in_(experiments)).group_by(*keys)


def _with_amounts(experiment: ExperimentTotals, rows: list[Row[*tuple[Any, ...]]]) -> ExperimentTotals:
    """The experiment with its reported amounts, as prices that were asked or as ones that come only with sales."""
    if not rows:
        return experiment
    arms = [arm for period in experiment.periods.values() for arm in period.values()]
    counts = (sum(getattr(arm, name) for arm in arms) for name in ("offers", "answered", "sales"))
    asked = OfferCounts(*counts).asked(AmountSums.of(row[5:] for row in rows))
    periods = {period: dict(of_period) for period, of_period in experiment.periods.items()}
    for _, period, name, revenue, markups, *_ in rows:
        if arm := periods.get(period, {}).get(name):
            at_own_prices = arm._replace(added_revenue=revenue, markups=arm.markups + markups)
            periods[period][name] = at_own_prices if asked else arm._replace(unasked_revenue=revenue)
    return replace(experiment, periods=periods)


def _totals_and_moments(experiments: Query) -> Query:
    """Rows of an experiment, a period and an arm, and then either its totals or its moments, with nulls for the other.

    They are read in one statement, so that both are as of the same step of the rollup.
    """
    arm, moment, unitless = period_arms.c, comparison_moments.c, arm_totals.alias()
    counted = unitless.c.quotes, *arm_totals.c[*_SUMS]
    sums = (func.coalesce(column, 0).label(column.name) for column in counted)
    totals = [arm.scale, arm.share, *sums]
    moments = moment["arm_units", "live_units", *PRODUCTS]
    no_totals, no_moments = (
        [cast(null(), each.type).label(each.name) for each in columns] for columns in (totals, moments)
    )
    rows = union_all(
        select(arm.experiment, arm.period, arm.arm, *totals, *no_moments)
        .outerjoin(arm_totals, (arm_totals.c.period == arm.period) & (arm_totals.c.arm == arm.arm))
        .outerjoin(unitless, (unitless.c.period == arm.period) & (unitless.c.arm == NO_ARM) & (arm.arm == LIVE_ARM))
        .where(arm.experiment.in_(experiments)),
        *(
            select(moment.experiment, moment.from_period, moment.arm, *no_totals, *moments).where(
                moment.experiment.in_(ids)
            )
            for ids in (experiments, experiments.with_only_columns(-ExperimentRow.id))
        ),
    ).subquery()
    return select(rows).order_by(rows.c.period)


def _experiment(head: Row[*tuple[Any, ...]], rows: list[Row[*tuple[Any, ...]]]) -> ExperimentTotals:
    latest = Period.model_validate_json(head.document)
    periods: dict[int, dict[str, ArmPeriod]] = {}
    unit_sums, own_sums, without_unit = dict[tuple[int, str], UnitSums](), dict[tuple[int, str], UnitSums](), 0
    for experiment, period, arm, scale, share, quotes, *values in rows:
        if period > latest.id:  # Begun between the two queries.
            continue
        if share is None:
            arm_units, live_units, *products = values[len(_SUMS) :]
            (unit_sums if experiment > 0 else own_sums)[period, arm] = UnitSums(arm_units, live_units, tuple(products))
        else:
            periods.setdefault(period, {})[arm] = ArmPeriod(scale, share, *values[: len(_SUMS)])
            without_unit += quotes
    return ExperimentTotals(
        latest=latest,
        started_at=head.started_at,
        stopped_at=head.stopped_at,
        currency=head.currency,
        decimals=head.decimals,
        first_period=head.first_period,
        version_period=head.version_period,
        without_unit=without_unit,
        periods=periods,
        unit_sums=unit_sums,
        own_sums=own_sums,
    )
