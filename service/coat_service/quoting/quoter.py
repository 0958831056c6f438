"""Pricing bookings from the in-memory snapshot, with no I/O, and taking their outcomes."""

from asyncio import wrap_future
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from coat_service.http.problems import Problem, problem_of
from coat_service.observability.metrics import Counters
from coat_service.quoting.explanations import explain_quote
from coat_service.quoting.log_writer import LogWriter
from coat_service.quoting.lookups import Lookup, key_faults
from coat_service.quoting.messages import OutcomeRequests, Quote, QuoteRequest, QuoteRequests, Quotes, Receipt, Receipts
from coat_service.sync.compiled import CompiledExperiment, CompiledPolicy
from coat_service.sync.snapshot import Snapshot
from coat_service.sync.snapshot_sync import SnapshotSync
from coat_store.errors import InputError
from coat_store.experiments.design import LIVE_ARM
from coat_store.quote_log.batches import QuoteEntry
from coat_store.quote_log.id_hashes import unit_in_market, unit_key
from coat_store.quote_log.ids import new_quote_id
from coat_store.quote_log.outcomes import Outcome
from coat_store.text.money import round_to


class Quoter:
    """The handlers of the booking engine's routes. The public methods' docstrings appear in `/docs`."""

    def __init__(self, sync: SnapshotSync, log_writer: LogWriter, counters: Counters) -> None:
        self._sync = sync
        self._log_writer = log_writer
        self._counters = counters

    def quote(self, request: QuoteRequest) -> Quote:
        """Price one booking."""
        return self._quote(self._sync.snapshot, request)

    def quotes(self, batch: QuoteRequests) -> Quotes:
        """Price several bookings, all by the versions that were live at one moment."""
        snapshot = self._sync.snapshot
        return {"quotes": [self._quote_or_problem(snapshot, request) for request in batch.requests]}

    async def outcome(self, outcome: Outcome) -> Receipt:
        """Say what became of a quote. It is stored before the answer. Safe to repeat, at any replica."""
        await wrap_future(self._log_writer.outcomes([outcome.entry(from_engine=True)]))
        return {"quote_id": outcome.quote_id}

    async def outcomes(self, batch: OutcomeRequests) -> Receipts:
        """Say what became of several quotes. A refused outcome does not fail the rest."""
        entries = []
        answers: list[Receipt | Problem] = []
        for request in batch.requests:
            try:
                entries.append(Outcome.model_validate(request).entry(from_engine=True))
                answers.append({"quote_id": entries[-1].quote_id})
            except ValidationError as error:
                answers.append(problem_of(error))
        if entries:
            await wrap_future(self._log_writer.outcomes(entries))
        return {"outcomes": answers}

    def _quote_or_problem(self, snapshot: Snapshot, request: object) -> Quote | Problem:
        """Validate and price one item of a batch. A bad item becomes a problem, and does not fail the rest."""
        try:
            return self._quote(snapshot, QuoteRequest.model_validate(request))
        except (InputError, ValidationError) as error:
            self._counters.quotes["refused"] += 1
            return problem_of(error)

    def _quote(self, snapshot: Snapshot, request: QuoteRequest) -> Quote:
        """Price one booking from the snapshot, count the quote, and queue it for the log.

        Only the live table may refuse a booking, and it does so in every arm, so that all arms have the same bookings.
        """
        table, own_market = snapshot.find(request.product, request.market)
        quote_id = new_quote_id()
        chosen = live = Lookup(table, request.context, quote_id)
        if live.refusal:
            raise InputError(live.refusal)
        sent_unit = None if request.unit is None else unit_key(request.unit)
        unit = unit_in_market(request.market, sent_unit) if sent_unit and not own_market else sent_unit
        markup, context = live.markup, live.context
        period = arm = propensity = None
        if experiment := table.experiment:
            period = experiment.pointer.id
            other = experiment.version and Lookup(experiment.version, request.context, quote_id)
            if other and experiment.added:
                context = {**context, **{key: other.context[key] for key in experiment.added if key in other.context}}
            if unit:
                arm = experiment.assignment.arm(unit)
                markup, propensity = experiment.price(arm, live.match.rule, other.markup if other else None)
                if other and not experiment.follows_live_rules(arm):
                    chosen = other

        product, market, version, _ = chosen.table.pointer
        rule, reason = chosen.match
        if not own_market:
            market, reason = request.market, "default_market"
        markup_text = str(markup)
        fare = None if request.fare is None else round_to(request.fare, chosen.table.minor_unit)
        quote: Quote = {
            "quote_id": quote_id,
            "market": market,
            "product": product,
            "currency": table.currency,
            "markup": markup_text,
            "price": None if fare is None else str(fare + markup),
            "version": version,
            "rule": rule,
            "reason": reason,
            "arm": arm,
        }
        if request.explain:
            quote["explanation"] = explain_quote(chosen, own_market, arm, markup)

        logged = experiment or table
        entry = QuoteEntry(
            quote_id=quote_id,
            product=product,
            market=market,
            version=version,
            rule=rule,
            reason=reason,
            fare=None if fare is None else str(fare),
            markup=markup_text,
            context=self._storable(context, logged, product),
            key_faults=key_faults(chosen.values, chosen.irregular, chosen.table.kept) if chosen.irregular else None,
            period=period,
            arm=arm,
            propensity=propensity,
        )
        if logged.cost:
            entry.cost, entry.cost_assumed = logged.cost.of(context)
        # A shadow is compared with the live table, so it skips the quotes of other arms.
        if table.shadow and arm in (None, LIVE_ARM):
            _add_shadow(entry, Lookup(table.shadow, request.context, quote_id))
        self._add_hashes(entry, request.booking, unit)
        entry.page = self._page(snapshot, request, table.currency, sent_unit)
        self._counters.quotes[reason] += 1
        self._log_writer.quote(entry)
        return quote

    def _add_hashes(self, entry: QuoteEntry, booking: str | int | None, unit: bytes | None) -> None:
        """Give an entry the keyed hashes of the engine's ids, unless the key is not yet known."""
        hasher = self._sync.id_hasher
        if hasher and unit:
            entry.unit = hasher.unit(entry.product, unit)
        if hasher and booking is not None:
            entry.booking = hasher.booking(entry.product, entry.market, booking, unit if entry.arm else None)
            entry.shopper = hasher.shopper(entry.market, booking) if entry.arm else None

    def _page(self, snapshot: Snapshot, request: QuoteRequest, currency: str, unit: bytes | None) -> int | None:
        """The hash that joins a quote to the other products': by its booking, or else by its unit."""
        hasher, market = self._sync.id_hasher, request.market
        if not hasher or len(snapshot.tables) == 1:
            return None
        if request.booking is not None and (page := hasher.page(market, currency, request.booking)):
            return page
        return hasher.page_of_unit(market, currency, unit, snapshot.periods(market)) if unit else None

    def _storable(
        self, context: Mapping[str, Any], logged: CompiledPolicy | CompiledExperiment, product: str
    ) -> dict[str, Any]:
        """The part of a context that the log may keep, with a group's id as its keyed hash."""
        kept = {name: context[name] for name in logged.kept if name in context}
        for group in logged.hashed:
            if group in kept:
                hasher = self._sync.id_hasher
                kept[group] = hasher and hasher.group(product, kept[group])
        return kept


def _add_shadow(entry: QuoteEntry, shadow: Lookup) -> None:
    """Give an entry the shadow's version and markup, unless it cannot price the booking."""
    if not shadow.refusal:
        entry.shadow_version, entry.shadow_markup = shadow.table.pointer.version, str(shadow.markup)
