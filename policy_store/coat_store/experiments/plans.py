"""What an experiment would cost, and how long it would take to show a lift. Planning changes nothing."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from decimal import Decimal
from operator import itemgetter
from statistics import fmean
from typing import Annotated, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Connection
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.experiments.design import DEFAULT_MAX_LOSS, LIVE_ARM, Arm, TableScaler
from coat_store.experiments.proposals import ProposedExperiment, propose_all
from coat_store.experiments.requests import ExperimentStart, PositiveFraction, SkippedMarket
from coat_store.experiments.results.totals import ExperimentTotals, read_experiments
from coat_store.experiments.version_tables import VersionTables
from coat_store.monitoring.figures import Subtotal, TotalsScope, grouped, subtotals
from coat_store.policy.policy import Policy
from coat_store.quote_log.ids import day_number
from coat_store.quote_log.staging import counted_until
from coat_store.sql.database import Database
from coat_store.sql.portable import among
from coat_store.stats.power import Noise, offers_needed
from coat_store.versions.queries import read_policy
from coat_store.versions.schema import MarketRow

DEFAULT_LIFT = 0.07

OfferCount = Annotated[float, Field(ge=1, le=1e9)]
ASSUMED_CONVERSION = 0.1
ASSUMED_OFFERS_PER_UNIT = 100
"""About a flight's."""
RECENT_DAYS = 28
"""Whole weeks, so that each weekday counts alike."""
_MIN_SALES = 20
"""With fewer, the logged conversion is too rough to plan by."""


class PlanRequest(ExperimentStart):
    """An `ExperimentStart` that is only costed and timed, and what to assume."""

    lift: PositiveFraction = Field(default=DEFAULT_LIFT, ge=0.001, description="The gain to detect: 0.07 for 7%.")
    offers_per_week: OfferCount | None = Field(default=None, description="In place of the market's logged traffic.")
    offers_per_unit: OfferCount | None = Field(
        default=None, description="In place of an earlier experiment's noise: 1 if each booking is its own unit."
    )


class Cost(Document):
    """Revenue given up, beside pricing every unit by the live table. A gain is negative."""

    share: float = Field(description="Of the market's revenue.")
    per_week: Decimal | None = Field(description="Null if the market's traffic is unknown.")


class ArmPlan(Document):
    """One open arm other than the live one."""

    arm: str
    share: float
    expected_uplift: float | None = Field(description="By the demand curves. Null where a table has none.")
    offers_needed: int = Field(description="In the whole market, to call the arm better 4 times in 5 at that lift.")
    days_needed: int | None = Field(description="Null if the market's traffic is unknown.")


class MarketExperimentPlan(Document):
    """One market's plan, and what it rests on."""

    product: str
    market: str
    currency: str
    offers_per_week: float | None
    conversion: float
    conversion_from: Literal["log", "training", "assumption"]
    assumed_offers_per_unit: float | None = Field(description="Null if the noise is that of an earlier experiment.")
    expected_cost: Cost | None = Field(description="Null unless every arm has an expected uplift.")
    worst_cost: Cost = Field(description="If no cut in price sold more, and every other arm sold nothing.")
    arms: tuple[ArmPlan, ...]
    max_loss: float = Field(description="The proven loss at which an arm would be closed. 1 if the guard is off.")


class ExperimentPlans(Document):
    """The answer to a `PlanRequest`."""

    lift: float
    markets: tuple[MarketExperimentPlan, ...]
    skipped: tuple[SkippedMarket, ...]


class Rates(NamedTuple):
    """Sales and revenue, for each offer."""

    conversion: float
    revenue: float


class RecentTraffic(NamedTuple):
    """A market's offers a week, and their rates if they had enough sales to tell."""

    offers_per_week: float
    rates: Rates | None


class PlanInputs(NamedTuple):
    """What the store knows of one market."""

    arms: tuple[Arm, ...]
    """The live one first."""
    policies: dict[int, Policy]
    """By version."""
    traffic: RecentTraffic | None
    noise: Noise | None
    """In its last experiment."""
    max_loss: float = DEFAULT_MAX_LOSS


def plan_experiments(database: Database, request: PlanRequest, scaler: TableScaler) -> ExperimentPlans:
    """A plan for each market of the request. It refuses whatever starting would."""
    with database.transaction() as session:
        proposals, answer = propose_all(VersionTables(session, scaler), request)
        plans = tuple(plan_market(inputs, request) for inputs in _read_inputs(session, proposals))
    return ExperimentPlans(lift=request.lift, markets=plans, skipped=answer.skipped)


def _read_inputs(session: Session, proposals: Sequence[ProposedExperiment]) -> Iterator[PlanInputs]:
    connection, names = session.connection(), [proposal.market.market for proposal in proposals]
    traffic = _recent_traffic(connection, names, day_number(counted_until(connection).date()))
    noises = {
        (earlier.latest.product, earlier.latest.market): _noise_in(earlier)
        for earlier in read_experiments(connection, among(MarketRow.market, names))
    }
    for proposal in proposals:
        market, arms = proposal.market, proposal.answer.arms
        versions = {arm.version for arm in arms if not arm.closed}
        yield PlanInputs(
            arms=arms,
            policies={version: read_policy(session, market, version) for version in versions},
            traffic=traffic.get((market.product, market.market, proposal.answer.currency)),
            noise=noises.get((market.product, market.market)),
            max_loss=proposal.answer.settings.max_loss,
        )


def _noise_in(experiment: ExperimentTotals) -> Noise | None:
    """The noise in the comparison that had the most units."""
    tested = [arm for arm in experiment.arm_names if arm != LIVE_ARM]
    return Noise.measured(experiment.moments(max(tested, key=experiment.units))) if tested else None


def plan_market(inputs: PlanInputs, request: PlanRequest) -> MarketExperimentPlan:
    """The cost and duration of one market's experiment."""
    live_arm, *others = inputs.arms
    live, tested = inputs.policies[live_arm.version], [arm for arm in others if arm.share > 0]
    rates, source = _baseline(inputs, live)
    weekly = request.offers_per_week or (inputs.traffic.offers_per_week if inputs.traffic else None)
    measured = None if request.offers_per_unit else inputs.noise
    per_unit = request.offers_per_unit or ASSUMED_OFFERS_PER_UNIT
    noise = measured or Noise.assumed(rates.conversion, per_unit)

    def arm_plan(arm: Arm) -> ArmPlan:
        offers = offers_needed(noise, request.lift, share=arm.share, live_share=live_arm.share, arms=len(others))
        return ArmPlan(
            arm=arm.name,
            share=arm.share,
            expected_uplift=_expected_uplift(arm, live, inputs),
            offers_needed=offers,
            days_needed=math.ceil(7 * offers / weekly) if weekly else None,
        )

    def cost(share: float) -> Cost:
        return Cost(share=share, per_week=live.money(share * weekly * rates.revenue) if weekly else None)

    arms = tuple(map(arm_plan, tested))
    losses = [-arm.share * arm.expected_uplift for arm in arms if arm.expected_uplift is not None]
    return MarketExperimentPlan(
        product=live.product,
        market=live.market,
        currency=live.currency,
        offers_per_week=weekly,
        conversion=rates.conversion,
        conversion_from=source,
        assumed_offers_per_unit=None if measured else per_unit,
        expected_cost=cost(sum(losses)) if len(losses) == len(arms) else None,
        worst_cost=cost(sum(arm.share * _worst_loss(arm) for arm in tested)),
        arms=arms,
        max_loss=inputs.max_loss,
    )


def _baseline(inputs: PlanInputs, live: Policy) -> tuple[Rates, Literal["log", "training", "assumption"]]:
    """The live table's conversion and revenue per offer, and their source: the log, else training, else a guess."""
    if inputs.traffic and inputs.traffic.rates:
        return inputs.traffic.rates, "log"
    if (trained := expected_rates(live)) and trained.conversion > 0:
        return trained, "training"
    markup = fmean(float(rule.markup) for rule in live.rules)
    return Rates(ASSUMED_CONVERSION, ASSUMED_CONVERSION * markup), "assumption"


def _expected_uplift(arm: Arm, live: Policy, inputs: PlanInputs) -> float | None:
    """The uplift by each table's own curves. A version is set against the log if the live table has none."""
    own = expected_rates(inputs.policies[arm.version], arm.markups[1:] if arm.markups else None)
    base = expected_rates(live) or (inputs.traffic.rates if inputs.traffic else None)
    return own.revenue / base.revenue - 1 if own and base and base.revenue > 0 else None


def _worst_loss(arm: Arm) -> float:
    """The share of its units' revenue that an arm can lose, if a lower price never sells less."""
    return -arm.scale if arm.scale is not None and arm.scale < 0 else 1.0


def expected_rates(policy: Policy, markups: Sequence[Decimal] | None = None) -> Rates | None:
    """The rates with these markups for the rules, or else their own, at the mix of bookings in training.

    None if a rule that had bookings has no curve, or none had any.
    """
    if policy.evidence is None or policy.evidence.estimation is None:
        return None
    grid = [float(markup) for markup in policy.evidence.estimation.grid]
    bookings, sales, revenue = 0, 0.0, 0.0
    for rule, markup in zip(policy.rules, markups or [rule.markup for rule in policy.rules], strict=True):
        if rule.evidence is None or not rule.evidence.bookings:
            continue
        curve = rule.evidence.curve
        if curve is None or not grid or len(curve.conversion) != len(grid):
            return None
        sold = rule.evidence.bookings * min(_at(float(markup), grid, curve.conversion), 1)
        bookings += rule.evidence.bookings
        sales += sold
        revenue += sold * float(markup) * (_at(float(markup), grid, curve.quantity) if curve.quantity else 1)
    return Rates(sales / bookings, revenue / bookings) if bookings else None


def _at(markup: float, grid: Sequence[float], values: Sequence[float]) -> float:
    """Linear interpolation. Past the grid's ends the last line goes on, since a level one would reward any rise."""
    if len(grid) == 1:
        return values[0]
    right = min(max(bisect_left(grid, markup), 1), len(grid) - 1)
    slope = (values[right] - values[right - 1]) / (grid[right] - grid[right - 1])
    return max(values[right] + slope * (markup - grid[right]), 0)


def _recent_traffic(
    connection: Connection, markets: Sequence[str], today: int
) -> dict[tuple[str, str, str], RecentTraffic]:
    """The traffic of those markets that had any, by product, market and currency. `today` is the day being counted."""
    scope = TotalsScope(markets=markets, first_day=today - RECENT_DAYS - 1, last_day=today)
    parts = (part for part in subtotals(connection, scope, today, "product", "market", "day") if part["offers"])
    by_market = grouped(parts, itemgetter("product", "market", "currency"))
    return {name: _traffic(of_market, today) for name, of_market in by_market.items()}


def _traffic(parts: Sequence[Subtotal], today: int) -> RecentTraffic:
    """Return a market's mean offers per week and, if it had enough sales, its conversion and revenue per offer.

    Today and the first day may be partial, so they count only where no day between them had offers.
    """
    days = {part["day"] for part in parts}
    span = range(min(days) + 1, today)
    if days.isdisjoint(span):
        span = range(min(days), today + 1)
    counted = [part for part in parts if part["day"] in span]
    offers, sales, revenue = (sum(part[name] for part in counted) for name in ("offers", "sales", "revenue"))
    rates = Rates(sales / offers, float(revenue) / offers) if sales >= _MIN_SALES and revenue > 0 else None
    return RecentTraffic(7 * offers / len(span), rates)
