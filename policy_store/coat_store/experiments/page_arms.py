"""`PageArms`: fits the experiments of a market's tied products to each other and to the ladder. It writes nothing.

Tied products split their units alike, so that a unit's arm is a set of tables: all live, or the challengers, or one
step of the scale. A catch-all splits its units apart from the tables that it meets. So its arms keep the ladder beside
their live prices, and theirs keep it beside every one of its arms.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import chain

from coat_store.errors import CoatError
from coat_store.experiments.allocation import Allocation, Slots
from coat_store.experiments.design import Period
from coat_store.experiments.pages import Pages
from coat_store.experiments.scaled_arms import arm_names
from coat_store.experiments.version_tables import Stored, ToScale
from coat_store.policy.ladder import Bounds, narrowed
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.schema import MarketRow

log = logging.getLogger(__name__)

_Prices = tuple[Stored, Sequence[Decimal]]
"""The version whose rules choose among some markups."""


def why_not_scaled(market: MarketRow, fault: Exception) -> str:
    """The audit's note. No fault of the scaler may stop a change, which may be the rollback that ends an incident."""
    if isinstance(fault, CoatError):
        return f"prices are not varied: {fault}"
    log.error('Scaling the live table of market "%s" failed.', market.market, exc_info=fault)
    return f"prices are not varied: scaling failed with {type(fault).__name__}"


class PageArms:
    """Works out the allocations that follow a change.

    Args:
        pages: The live tables.
        period: Gives a market's open period.
        changed: The markets whose live table or experiment was changed. The others follow their lead.
    """

    def __init__(
        self, pages: Pages, period: Callable[[MarketRow], Period | None], changed: Collection[MarketRow]
    ) -> None:
        self._pages, self._tables, self._period, self._changed = pages, pages.tables, period, changed
        self.allocations: dict[MarketRow, Allocation] = {}
        """Those that were looked at. Any that is put here beforehand takes the place of the market's period."""
        self.losses: dict[MarketRow, list[str]] = {}
        """In words, each arm that a market had to give up."""
        self.groups: list[list[MarketRow]] = []
        """The markets that must split their units alike."""

    def fit(self) -> None:
        """Fit the changed markets' experiments, and all that meet them."""
        pages, markets = self._pages, dict.fromkeys(value_key(each.market) for each in self._changed)
        catch_alls = pages.own(CATCH_ALL_MARKET)
        before = [self._allocation(each) for each in catch_alls]
        self._fit_market(CATCH_ALL_MARKET, only_if_bound=CATCH_ALL_MARKET not in markets)
        if CATCH_ALL_MARKET in markets or before != [self._allocation(each) for each in catch_alls]:
            markets |= dict.fromkeys(pages.mixed_markets())
        for market in markets.keys() - {CATCH_ALL_MARKET}:
            self._fit_market(market)

    def _allocation(self, live: Stored) -> Allocation | None:
        if live.market not in self.allocations and (period := self._period(live.market)):
            self.allocations[live.market] = replace(Allocation.of(period), live_version=live.version)
        return self.allocations.get(live.market)

    def _fit_market(self, market: str, *, only_if_bound: bool = False) -> None:
        page = self._pages.own(market)
        running = [each for each in page if self._allocation(each)]
        if only_if_bound and not any(
            self._tables.rungs(table, other)
            for changed in self._changed
            for other in self._pages.own(changed.market)
            for each in running
            for table in (each, self._tried(each))
        ):
            return
        groups: list[list[Stored]] = []
        for table in running:
            joined = [group for group in groups if any(self._are_tied(table, each) for each in group)]
            groups = [*(group for group in groups if group not in joined), [*chain(*joined), table]]
        for group in groups:
            group.sort(key=page.index)
            self.groups.append([each.market for each in group])
            self._share_units(group)
            while any(self._drop_challenger(each, page) for each in group):
                pass
            self._set_aside(group)
            self._scale([each for each in group if self.allocations[each.market].settings.vary], page)

    def _are_tied(self, one: Stored, other: Stored) -> bool:
        ones, others = ((each, self._tried(each)) for each in (one, other))
        return any(self._pages.are_tied(this, that) for this in ones for that in others)

    def _tried(self, live: Stored) -> Stored:
        """The table that a product's units get where the challengers are on sale."""
        allocation = self._allocation(live)
        return Stored(live.market, (allocation and allocation.challenger) or live.version)

    def _leading(self, tables: Sequence[Stored]) -> list[Allocation]:
        changed = [each for each in tables if each.market in self._changed]
        return [self.allocations[each.market] for each in changed or tables]

    def _share_units(self, group: Sequence[Stored]) -> None:
        """Give the products the same shares and loss limit."""
        tried, varied = (
            [each for each in group if getattr(self.allocations[each.market].settings, part)]
            for part in ("version", "vary")
        )
        share = min((each.settings.share for each in self._leading(tried)), default=0)
        max_loss = min(each.settings.max_loss for each in self._leading(group))
        leads = [each.settings for each in self._leading(varied)]
        lead = max(leads, key=lambda each: (each.scaled_share, each.taper is None), default=None)
        for table in group:
            allocation = self.allocations[table.market].with_settings(max_loss=max_loss)
            if table in tried:
                allocation = allocation.with_settings(share=share)
            if lead and table in varied:
                own = allocation.settings.taper
                taper = lead.taper and lead.taper.model_copy(update={"version": own.version if own else 0})
                allocation = allocation.with_settings(vary_share=lead.vary_share, taper=taper)
            self.allocations[table.market] = allocation
            if lead and table in tried and share + lead.vary_share >= 1:
                self._drop(table, "would leave no units for the live table, beside the other products' scaled arms")

    def _drop_challenger(self, live: Stored, page: Sequence[Stored]) -> bool:
        """End a version arm that lacks the tables that it was judged with, or breaks the ladder. Returns if it did."""
        if (tried := self._tried(live)) == live:
            return False
        beside = {each.market: self._tried(each) for each in page if each != live}
        for product, other in self._tables.companions(*tried).items():
            theirs = self.allocations.get(other.market) if other else None
            if other and theirs and theirs.version_closed and theirs.settings.version == other.version:
                self.allocations[live.market] = replace(self.allocations[live.market], version_closed=True)
                return True
            if not (
                other and other.market in beside and self._tables.same_prices(*other, beside[other.market].version)
            ):
                return self._drop(live, f"was judged with a table of {product} that is not on sale beside it")
        own = self._tables.table_if_whole(*tried)
        for other, markups in (*self._prices(list(beside.values())), *self._elsewhere(live)):
            for link in self._tables.links(tried, other):
                if own and not link.holds(own.markups, markups):
                    beside_what = f"version {other.version} of {other.market.product}"
                    return self._drop(live, f"breaks the ladder, {link.rung.in_words()}, beside {beside_what}")
        return False

    def _drop(self, live: Stored, why: str) -> bool:
        allocation = self.allocations[live.market]
        self.losses.setdefault(live.market, []).append(f"version {allocation.settings.version} {why}")
        self.allocations[live.market] = allocation.without_version()
        return True

    def _set_aside(self, group: Sequence[Stored]) -> None:
        """Keep each product's live arm a true control: leave out the units in arms that only other products have."""
        allocations = [self.allocations[each.market] for each in group]
        share = max(each.settings.share if each.challenger else 0 for each in allocations)
        scaled = max(each.settings.scaled_share for each in allocations)
        for table, each in zip(group, allocations, strict=True):
            aside = 0.0 if each.challenger else share, 0.0 if each.settings.vary else scaled
            self.allocations[table.market] = each.with_settings(set_aside=aside)

    def _scale(self, varied: Sequence[Stored], page: Sequence[Stored]) -> None:
        if not varied or (len(varied) == 1 and self._is_scaled_alone(varied[0])):
            return
        still = list(self._prices([each for each in page if each not in varied]))
        tables = [
            ToScale(
                each,
                self.allocations[each.market].settings.vary or 0,
                self._bounds(each, [*still, *self._elsewhere(each)]),
            )
            for each in varied
        ]
        closed = max((each.closed_names() for each in self._leading(varied)), key=lambda names: sum(map(bool, names)))
        slots: Sequence[Slots]
        try:
            slots = self._tables.slots_together(tables, closed)
        except Exception as fault:
            slots = [self.allocations[each.market].closed_slots() for each in varied]
            for each in varied:
                self.losses.setdefault(each.market, []).append(why_not_scaled(each.market, fault))
        for table, own in zip(varied, slots, strict=True):
            self.allocations[table.market] = replace(self.allocations[table.market], slots=own)

    def _is_scaled_alone(self, live: Stored) -> bool:
        """Whether nothing binds a product's scaled arms, and it has those of a single product."""
        allocation = self.allocations[live.market]
        own = arm_names([(live.market.product, allocation.settings.vary or 0)])
        names = {arm.name if arm else None for arm in allocation.slots}
        return bool(names) and names <= own.keys() and not self._pages.is_bound(live)

    def _bounds(self, live: Stored, others: Sequence[_Prices]) -> Bounds:
        bounds: Bounds = ()
        for other, markups in others:
            for link in self._tables.links(live, other):
                bounds = narrowed(bounds, link.bounds(markups))
        return bounds

    def _prices(self, tables: Sequence[Stored]) -> Iterator[_Prices]:
        return ((each, table.markups) for each in tables if (table := self._tables.table_if_whole(*each)))

    def _elsewhere(self, live: Stored) -> Iterator[_Prices]:
        """The prices of other markets' tables that a product's arms must keep the ladder with."""
        for other in self._pages.elsewhere(live):
            yield from self._prices([other])
            if other.market.market == CATCH_ALL_MARKET and (allocation := self._allocation(other)):
                yield from self._prices([self._tried(other)])
                yield from ((other, arm.markups) for arm in allocation.arms() if arm.markups)
