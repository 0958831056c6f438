"""Everything that a worker needs to quote, in memory and never changed."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from pydantic import ValidationError

from policy_store.errors import InputError
from policy_store.live import LivePolicies, Pointer
from policy_store.matching import Matcher
from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.values import value_key
from service.problems import NoPolicyError

log = logging.getLogger(__name__)


class Table(NamedTuple):
    """A live policy without its evidence and provenance, which are most of its size."""

    pointer: Pointer
    currency: str
    matcher: Matcher


class Snapshot(NamedTuple):
    revision: int
    tables: Mapping[str, Mapping[str, Table]]
    """By the keys of product, then market."""

    def find(self, product: str | None, market: str) -> tuple[Table, bool]:
        """The table that answers, and whether it is the market's own rather than the catch-all."""
        markets = self._markets(product)
        if table := markets.get(value_key(market)):
            return table, True
        if table := markets.get(CATCH_ALL_MARKET):
            return table, False
        named = f' for product "{product}"' if product else ""
        raise NoPolicyError(
            f'Market "{market}" has no live policy{named}, nor has the catch-all "{CATCH_ALL_MARKET}". Promote one.'
        )

    def _markets(self, product: str | None) -> Mapping[str, Table]:
        if product:
            return self.tables.get(value_key(product), {})
        if len(self.tables) > 1:
            raise InputError(f"product: several are live ({', '.join(sorted(self.tables))}). Say which.")
        return next(iter(self.tables.values()), {})


def load_snapshot(live: LivePolicies, previous: Snapshot | None) -> Snapshot:
    """What is live now. Only tables that differ from those of `previous` are fetched and compiled."""
    revision = live.revision()
    if previous and previous.revision == revision:
        return previous
    held = previous.tables if previous else {}
    tables: dict[str, dict[str, Table]] = {}
    for pointer in live.pointers():
        product, market = value_key(pointer.product), value_key(pointer.market)
        table = held.get(product, {}).get(market)
        if table is None or table.pointer != pointer:
            table = _compile(pointer, live.document(pointer)) or table
        if table:
            tables.setdefault(product, {})[market] = table
    return Snapshot(revision, tables)


def _compile(pointer: Pointer, document: str) -> Table | None:
    try:
        policy = Policy.model_validate_json(document)
    except ValidationError as error:
        log.error(
            "Version %d of market %r cannot be read and is not served: %s", pointer.version, pointer.market, error
        )
        return None
    return Table(pointer, policy.currency, Matcher(policy))
