"""Answering a booking engine: from memory, with no I/O. These methods' docstrings appear in `/docs`."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from policy_store.errors import InputError
from policy_store.matching import Match, Matcher
from policy_store.money import to_money
from policy_store.quote_log.batches import QuoteEntry
from policy_store.quote_log.ids import new_quote_id
from service.explanations import explain
from service.follower import Follower
from service.messages import Outcome, Quote, QuoteRequest, QuoteRequests, Quotes, Receipt
from service.metrics import Tally
from service.problems import Problem, problem_of
from service.recorder import Recorder
from service.snapshot import Snapshot, Table

_LARGEST_NUMBER = 1e20


class Quoter:
    def __init__(self, follower: Follower, recorder: Recorder, tally: Tally) -> None:
        self._follower = follower
        self._recorder = recorder
        self._tally = tally

    def quote(self, request: QuoteRequest) -> Quote:
        """Price one booking."""
        return self._quote(self._follower.snapshot, request)

    def quotes(self, batch: QuoteRequests) -> Quotes:
        """Price several bookings, all by the versions that were live at one moment."""
        snapshot = self._follower.snapshot
        return {"quotes": [self._quote_or_problem(snapshot, request) for request in batch.requests]}

    def outcome(self, outcome: Outcome) -> Receipt:
        """Say whether the customer bought. Safe to repeat, at any replica; an acceptance outranks a refusal."""
        self._recorder.outcome(outcome.quote_id, outcome.accepted)
        return {"quote_id": outcome.quote_id}

    def _quote_or_problem(self, snapshot: Snapshot, request: object) -> Quote | Problem:
        try:
            return self._quote(snapshot, QuoteRequest.model_validate(request))
        except (InputError, ValidationError) as error:
            self._tally.quotes["refused"] += 1
            return problem_of(error)

    def _quote(self, snapshot: Snapshot, request: QuoteRequest) -> Quote:
        table, own = snapshot.find(request.product, request.market)
        pointer, matcher, context = table.pointer, table.matcher, request.context
        match = _match(matcher, context)
        markup = matcher.markups[match.rule]
        fare = None if request.fare is None else to_money(request.fare, table.currency)
        quote: Quote = {
            "quote_id": new_quote_id(),
            "market": pointer.market if own else request.market,
            "product": pointer.product,
            "currency": table.currency,
            "markup": str(markup),
            "price": None if fare is None else str(fare + markup),
            "version": pointer.version,
            "rule": match.rule,
            "reason": match.reason if own else "default_market",
        }
        if request.explain:
            quote["explanation"] = explain(matcher, table.currency, context, match, own)
        self._record(quote, fare, context, table)
        return quote

    def _record(self, quote: Quote, fare: Decimal | None, context: Mapping[str, Any], table: Table) -> None:
        shadow_version, shadow_markup = _in_shadow(table.shadow, context) if table.shadow else (None, None)
        self._tally.quotes[quote["reason"]] += 1
        self._recorder.quote(
            QuoteEntry(
                quote["quote_id"],
                quote["product"],
                quote["market"],
                quote["version"],
                quote["rule"],
                quote["reason"],
                None if fare is None else str(fare),
                quote["markup"],
                context,
                table.kept,
                shadow_version,
                shadow_markup,
            )
        )


def _match(matcher: Matcher, context: Mapping[str, Any]) -> Match:
    """Values are checked here and not with the request, because a key that no rule tests may hold anything."""
    for name in matcher.names:
        value = context.get(name)
        kind = type(value)
        if kind is list or kind is dict or (kind is float and not abs(context[name]) < _LARGEST_NUMBER):
            raise InputError(f"context.{name}: a rule tests this key. Send text, a number under 1e20 or a boolean.")
    return matcher.match(context)


def _in_shadow(shadow: Table, context: Mapping[str, Any]) -> tuple[int | None, str | None]:
    try:
        match = _match(shadow.matcher, context)
    except InputError:  # A candidate must never cost a customer a quote.
        return None, None
    return shadow.pointer.version, str(shadow.matcher.markups[match.rule])
