"""`PeriodWriter`: every change to an experiment ends a period, begins the next, or both."""

import secrets
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from coat_store.experiments.allocation import Allocation, arms_in_words
from coat_store.experiments.design import LIVE_ARM, Period
from coat_store.experiments.page_arms import PageArms, why_not_scaled
from coat_store.experiments.pages import Pages
from coat_store.experiments.periods import catch_all_period, new_period_id, open_period
from coat_store.experiments.schema import ExperimentRow, PeriodRow, period_arms
from coat_store.experiments.version_tables import Stored, VersionTable
from coat_store.versions.schema import MarketRow

_END_PERIOD = update(PeriodRow).where(PeriodRow.id == bindparam("period"))
_LAST_LIVE_ARM = (
    select(period_arms)
    .filter_by(experiment=bindparam("experiment"), arm=LIVE_ARM)
    .order_by(period_arms.c.period.desc())
    .limit(1)
)


class PeriodWriter:
    """The part of a `ChangeSet` that changes experiments.

    Args:
        pages: The live tables, read in the transaction that holds the writers' lock.
        at: The time of its changes.
        audit: Adds an audit row, given its action and columns.
    """

    def __init__(self, pages: Pages, at: datetime, audit: Callable[..., None]) -> None:
        self._session = pages.tables.session
        self._at = at
        self._audit = audit
        self._pages = pages
        self._tables = pages.tables
        self._periods: dict[int, Period | None] = {}
        self._begun: set[int] = set()
        self._changed: dict[MarketRow, None] = {}
        self._untold: dict[MarketRow, list[tuple[str, Sequence[str], dict[str, object]]]] = {}
        """The entries of the audit that wait for a market's arms to be settled."""

    def period(self, market: MarketRow) -> Period | None:
        """The current period of the market's experiment, or None if none is running."""
        if market.id not in self._periods:
            self._periods[market.id] = open_period(self._session, market)
        return self._periods[market.id]

    def begin_period(
        self, market: MarketRow, current: Period | None, allocation: Allocation, seed: int | str | None = None
    ) -> None:
        """End the current period and begin the next, or with no current period, begin a new experiment."""
        connection = self._session.connection()
        self._changed[market] = None
        if current:
            self._end_period(market, current)
            experiment, salt = current.experiment, current.salt
        else:
            new = {"market_id": market.id, "started_at": self._at}
            experiment = connection.execute(insert(ExperimentRow).returning(ExperimentRow.id), new).scalar_one()
            # With the experiment's number in it, one seed still splits each market and each experiment afresh.
            salt = secrets.token_hex(8) if seed is None else f"{seed}/{experiment}"
        period = Period(
            id=new_period_id(connection, after=current.id if current else 0),
            experiment=experiment,
            product=market.product,
            market=market.market,
            salt=salt,
            settings=allocation.settings,
            arms=allocation.arms(),
            slots=allocation.slot_names(),
        )
        row = {"id": period.id, "experiment_id": experiment, "started_at": self._at}
        connection.execute(insert(PeriodRow), row | {"document": period.model_dump_json()})
        opening = None if current else self._tables.table(market, period.live_version)
        _add_period_arms(connection, period, _of_every_arm(connection, period, opening))
        self._periods[market.id] = period
        self._begun.add(period.id)

    def settle(self, moved: Collection[MarketRow]) -> None:
        """Fit tied products' arms to all that has changed, including the `moved` markets' live tables."""
        if not ((changed := {*self._changed, *moved}) or self._untold):
            return
        arms = PageArms(self._pages, self.period, changed)
        arms.fit()
        for group in arms.groups:
            periods = [period for market in group if (period := self.period(market))]
            salt = min(periods, key=lambda each: each.experiment).salt
            for market, current in zip(group, periods, strict=True):
                allocation = arms.allocations[market]
                if not allocation.gives(current) or current.salt != salt:
                    self._amend(market, current, allocation, salt)
                differs = market not in moved and _in_words(Allocation.of(current)) != _in_words(allocation)
                if differs or market in arms.losses:
                    self._untold.setdefault(market, [("change_experiment", [], {"version": market.live_version})])
        for market, entries in self._untold.items():
            for action, notes, columns in entries:
                self._tell(action, market, [*notes, *arms.losses.get(market, ())], columns)
        self._changed, self._untold = {}, {}

    def _amend(self, market: MarketRow, current: Period, allocation: Allocation, salt: str) -> None:
        """Give a market these arms and this salt. A period that has only just begun is rewritten."""
        if current.id not in self._begun:
            self.begin_period(market, current, allocation)
        begun, connection = self.period(market) or current, self._session.connection()
        arms = {"settings": allocation.settings, "arms": allocation.arms(), "slots": allocation.slot_names()}
        self._periods[market.id] = period = begun.model_copy(update=arms | {"salt": salt})
        connection.execute(update(PeriodRow).filter_by(id=period.id).values(document=period.model_dump_json()))
        common = connection.execute(_LAST_LIVE_ARM, {"experiment": period.experiment}).one()._asdict()
        connection.execute(delete(period_arms).filter_by(period=period.id))
        _add_period_arms(connection, period, common)

    def audit_arms(self, action: str, market: MarketRow, notes: Sequence[str] = (), **columns: object) -> None:
        """Audit the market's arms. If other products may have a say in them, that waits for `settle`."""
        if self._pages.has_several_products:
            self._untold.setdefault(market, []).append((action, notes, columns))
        else:
            self._tell(action, market, notes, columns)

    def _tell(self, action: str, market: MarketRow, notes: Sequence[str], columns: dict[str, object]) -> None:
        if period := self.period(market):
            self._audit(action, market=market, details="; ".join([_in_words(Allocation.of(period)), *notes]), **columns)

    def stop(self, market: MarketRow, current: Period, reason: str | None) -> None:
        """End the current period, and the experiment with it."""
        self._end_period(market, current)
        self._changed[market] = None
        self._session.execute(update(ExperimentRow).filter_by(id=current.experiment).values(stopped_at=self._at))
        self._audit("stop_experiment", market=market, reason=reason)

    def reallocate(
        self, market: MarketRow, allocation: Allocation, reason: str | None, notes: Sequence[str] = (), *, version: int
    ) -> None:
        """Give a market these arms because of `version`. It is audited if they are new, or there is a note."""
        current = self.period(market)
        if not (current and allocation.gives(current)):
            self.begin_period(market, current, allocation)
        elif not notes:
            return
        self.audit_arms(
            "change_experiment" if current else "start_experiment", market, notes, version=version, reason=reason
        )

    def follow_live(self, market: MarketRow, reason: str | None) -> None:
        """Carry the market's experiment, if it has one, over to the version that has just become live.

        An arm that cannot follow gives its units to the live table, and the audit says why. The change of the live
        version is never refused for it, because that may be the rollback which ends an incident.
        """
        current = self.period(market)
        if current is None:
            return
        if market.live_version is None:
            self.stop(market, current, reason)
            return
        live = self._tables.table_if_whole(market, market.live_version)
        allocation = replace(Allocation.of(current), live_version=market.live_version).with_settings(taper=None)
        allocation, version_loss = self._follow_with_version(market, live, allocation)
        allocation, scaling_loss = self._follow_with_scaling(market, live, allocation)
        counted_in = select(period_arms.c.currency).filter_by(period=current.id, arm=LIVE_ARM)
        if live and live.currency != self._session.connection().scalar(counted_in):
            # Revenue in two currencies cannot be added up, so the results begin again.
            self.stop(market, current, reason)
            self.begin_period(market, None, allocation)
            action, notes = "start_experiment", [f"the currency became {live.currency}"]
        else:
            self.begin_period(market, current, allocation)
            action, notes = "change_experiment", []
        if current.settings.scaled_share < current.settings.vary_share:
            notes.append("the scaled arms have their full share again")
        if notes := [*notes, *filter(None, (version_loss, scaling_loss))]:
            self.audit_arms(action, market, notes, reason=reason)

    def inherit(self, market: MarketRow, version: int, reason: str | None) -> None:
        """Go on varying a market that leaves the catch-all for this version, if the catch-all is being varied.

        It takes the settings alone. The challenger, the taper and the closed arms are about the catch-all's table.
        """
        shared = catch_all_period(self._session, market)
        live = self._tables.table_if_whole(market, version) if shared and shared.settings.vary else None
        if not (shared and live):
            return
        allocation = Allocation(shared.settings, version).without_version().with_settings(taper=None, set_aside=(0, 0))
        allocation, scaling_loss = self._follow_with_scaling(market, live, allocation)
        self.begin_period(market, None, allocation, seed=shared.salt)  # So a seeded simulation stays repeatable.
        notes = ["the settings are the catch-all's", *filter(None, [scaling_loss])]
        self.audit_arms("start_experiment", market, notes, version=version, reason=reason)

    def _follow_with_version(
        self, market: MarketRow, live: VersionTable | None, allocation: Allocation
    ) -> tuple[Allocation, str | None]:
        """Drop the version arm if it cannot be compared with the new live version, and say why."""
        version = allocation.settings.version
        if version is None:
            return allocation, None
        if version == allocation.live_version:
            why = "became live"
        elif (tried := self._tables.table_if_whole(market, version)) is None:
            why = "is damaged"
        elif live and tried.currency != live.currency:
            why = f"is in {tried.currency}"
        else:
            return allocation, None
        return allocation.without_version(), f"version {version} {why}"

    def _follow_with_scaling(
        self, market: MarketRow, live: VersionTable | None, allocation: Allocation
    ) -> tuple[Allocation, str | None]:
        """Scale the new live table, or say why that failed. The next change of the live version tries again."""
        vary, unscaled = allocation.settings.vary, replace(allocation, slots=allocation.closed_slots())
        if vary is None:
            return allocation, None
        if live is None:
            return unscaled, "prices are not varied: the live version is damaged"
        if self._pages.is_bound(Stored(market, allocation.live_version)):  # `settle` scales it.
            return unscaled, None
        try:
            slots = self._tables.slots(market, allocation.live_version, vary, allocation.closed_names())
        except Exception as fault:
            return unscaled, why_not_scaled(market, fault)
        return replace(allocation, slots=slots), None

    def _end_period(self, market: MarketRow, current: Period) -> None:
        self._session.connection().execute(_END_PERIOD, {"period": current.id, "ended_at": self._at})
        self._periods[market.id] = None


def _in_words(allocation: Allocation) -> str:
    return arms_in_words(allocation.arms(), allocation.settings.max_loss)


def _of_every_arm(connection: Connection, period: Period, opening: VersionTable | None) -> dict[str, object]:
    """The columns that a new period's rows of `period_arms` share.

    `opening` is the live table if the period is its experiment's first, and else None.
    """
    if opening:
        previous, currency, decimals = None, opening.currency, opening.decimals
    else:
        previous = connection.execute(_LAST_LIVE_ARM, {"experiment": period.experiment}).one()
        currency, decimals = previous.currency, previous.decimals
    same_version = previous if previous and previous.version == period.live_version else None
    return {
        "period": period.id,
        "experiment": period.experiment,
        "product": period.product,
        "market": period.market,
        "currency": currency,
        "decimals": decimals,
        "first_period": previous.first_period if previous else period.id,
        "version_period": same_version.version_period if same_version else period.id,
    }


def _add_period_arms(connection: Connection, period: Period, common: dict[str, object]) -> None:
    """Record a period's live arm and those that have a share, so that the rollup counts their quotes."""
    live_share = period.arms[0].share
    rows = [
        common
        | {"arm": arm.name, "version": arm.version, "scale": arm.scale, "share": arm.share}
        | {"weight": 1.0 if arm.name == LIVE_ARM else live_share / (arm.share + live_share)}
        for arm in period.arms
        if arm.share > 0 or arm.name == LIVE_ARM
    ]
    connection.execute(insert(period_arms), rows)
