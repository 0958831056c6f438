"""Everything that a worker needs to quote, in memory and never changed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import ValidationError

from policy_store.errors import InputError
from policy_store.live import LiveState, Pointer, Source
from policy_store.matching import Matcher
from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.tokens import Grant
from policy_store.values import value_key
from service.problems import NoPolicyError


class Table(NamedTuple):
    """A policy without its evidence and provenance, which are most of its size."""

    pointer: Pointer
    currency: str
    matcher: Matcher
    kept: tuple[str, ...]
    """The context keys that the quote log keeps: the policy's features, then its demand context."""
    shadow: "Table | None" = None


class Snapshot:
    def __init__(
        self, revision: int, tables: Iterable[Table], tokens: Mapping[str, Grant], corrupt: Iterable[Pointer] = ()
    ) -> None:
        self.revision = revision
        self.tokens = tokens
        """By digest."""
        self.corrupt = tuple(corrupt)
        """The live and shadow versions that could not be read."""
        self.tables: dict[str, dict[str, Table]] = {}
        """By the keys of product, then market."""
        for table in tables:
            self.tables.setdefault(value_key(table.pointer.product), {})[value_key(table.pointer.market)] = table
        # Most requests spell names as they were published, and so need no normalising.
        self._as_spelt = {
            (product, table.pointer.market): (table, True)
            for table in self.all_tables()
            for product in ([table.pointer.product, None] if len(self.tables) == 1 else [table.pointer.product])
        }

    def all_tables(self) -> list[Table]:
        return [table for markets in self.tables.values() for table in markets.values()]

    def find(self, product: str | None, market: str) -> tuple[Table, bool]:
        """The table that answers, and whether it is the market's own rather than the catch-all."""
        if found := self._as_spelt.get((product, market)):
            return found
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


def load_snapshot(source: Source, state: LiveState, previous: Snapshot | None) -> Snapshot:
    """The snapshot of `state`. Only tables that `previous` lacks are fetched and compiled."""
    served = previous.all_tables() if previous else []
    compiled = {each.pointer: each for table in served for each in (table, table.shadow) if each}

    def load(pointer: Pointer) -> Table | None:
        return compiled.get(pointer) or _compile(pointer, source.document(pointer))

    shadows = {(pointer.product, pointer.market): pointer for pointer in state.shadows}
    last_served = {(table.pointer.product, table.pointer.market): table for table in served}
    tables, corrupt = [], []
    for pointer in state.live:
        names = pointer.product, pointer.market
        table, shadow = load(pointer), None
        if table is None:
            corrupt.append(pointer)
            table = next(filter(None, map(load, source.earlier(pointer))), last_served.get(names))
        if names in shadows and (shadow := load(shadows[names])) is None:
            corrupt.append(shadows[names])
        if table:
            tables.append(table if table.shadow is shadow else table._replace(shadow=shadow))
    return Snapshot(state.stamp.revision, tables, state.tokens, corrupt)


def _compile(pointer: Pointer, document: str | None) -> Table | None:
    try:
        policy = Policy.model_validate_json(document or "")
    except ValidationError:
        return None
    kept = tuple(dict.fromkeys([*(feature.name for feature in policy.features), *policy.context]))
    return Table(pointer, policy.currency, Matcher(policy), kept)
