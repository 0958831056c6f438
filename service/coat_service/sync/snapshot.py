"""The immutable in-memory snapshot of live policies and tokens from which a worker quotes."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from pydantic import ValidationError

from coat_service.http.problems import NoPolicyError
from coat_service.sync.compiled import CompiledExperiment, CompiledPolicy, compile_policy
from coat_store.errors import InputError
from coat_store.experiments.design import Period
from coat_store.live.state import LiveSource, LiveState
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import by_name, exact_key, find_named
from coat_store.versions.queries import PeriodPointer, Pointer
from coat_store.versions.tokens import Grant


class Snapshot:
    """The compiled live policies and the tokens at one revision of the store."""

    def __init__(
        self,
        revision: int,
        tables: Iterable[CompiledPolicy],
        tokens: Mapping[str, Grant],
        corrupt: Iterable[Pointer | PeriodPointer] = (),
    ) -> None:
        self.revision = revision
        self.tokens = tokens
        """By digest."""
        self.corrupt = tuple(corrupt)
        """The versions and periods that could not be read."""
        self.tables: dict[str, dict[str, CompiledPolicy]] = {}
        """By the `exact_key` of product, then market."""
        for table in tables:
            self.tables.setdefault(exact_key(table.pointer.product), {})[exact_key(table.pointer.market)] = table
        self._products = by_name({product: by_name(markets) for product, markets in self.tables.items()})
        # Most requests spell names as they were published, and so need no normalising.
        self._by_exact_name = {
            (product, table.pointer.market): (table, True)
            for table in self.all_tables()
            for product in ([table.pointer.product, None] if len(self.tables) == 1 else [table.pointer.product])
        }

    def all_tables(self) -> list[CompiledPolicy]:
        return [table for markets in self.tables.values() for table in markets.values()]

    def find(self, product: str | None, market: str) -> tuple[CompiledPolicy, bool]:
        """The table that prices a market, and whether it is the market's own rather than the catch-all.

        Raises:
            NoPolicyError: Neither the market nor the catch-all has a live policy.
            InputError: No product was named, and several are live.
        """
        if found := self._by_exact_name.get((product, market)):
            return found
        markets = self._markets(product)
        if table := find_named(markets, market):
            return table, True
        if table := markets.get(CATCH_ALL_MARKET):
            return table, False
        named = f' for product "{product}"' if product else ""
        raise NoPolicyError(
            f'Market "{market}" has no live policy{named}, nor has the catch-all "{CATCH_ALL_MARKET}". Promote one.'
        )

    def periods(self, market: str) -> bytes:
        """The open periods of the experiments of all the products that price a market."""
        tables = (find_named(each, market) or each.get(CATCH_ALL_MARKET) for each in self._products.values())
        return b",".join(sorted(b"%d" % each.experiment.pointer.id for each in tables if each and each.experiment))

    def _markets(self, product: str | None) -> Mapping[str, CompiledPolicy]:
        """The tables of the named product, or of the only live one, by market key."""
        if product:
            return find_named(self._products, product) or {}
        if len(self.tables) > 1:
            raise InputError(f"product: several are live ({', '.join(sorted(self.tables))}). Say which.")
        return next(iter(self._products.values()), {})


def load_snapshot(source: LiveSource, state: LiveState, previous: Snapshot | None) -> Snapshot:
    """Build the snapshot of `state`, fetching and compiling only the policies and periods that `previous` lacks.

    A corrupt live version falls back to an earlier readable one, or else to the table that was last served. A market
    with any corrupt part of an experiment quotes as outside one, since its logged propensities would be wrong.
    """
    served = previous.all_tables() if previous else []
    loader = _Loader(source, served)
    shadows, version_arms = _by_market(state.shadows), _by_market(state.version_arms)
    periods = {(pointer.product, pointer.market): pointer for pointer in state.periods}
    last_served = {(table.pointer.product, table.pointer.market): table for table in served}
    tables = []
    for pointer in state.live:
        names = pointer.product, pointer.market
        live = loader.required(pointer)
        table = live or next(filter(None, map(loader.policy, source.fallbacks(pointer))), last_served.get(names))
        shadow = loader.required(shadows[names]) if names in shadows else None
        period = periods.get(names)
        experiment = loader.experiment(period, live, version_arms.get(names)) if live and period else None
        if table:
            unchanged = table.shadow is shadow and table.experiment is experiment
            tables.append(table if unchanged else table._replace(shadow=shadow, experiment=experiment))
    return Snapshot(state.stamp.revision, tables, state.tokens, loader.corrupt)


def _by_market(pointers: Iterable[Pointer]) -> dict[tuple[str, str], Pointer]:
    return {(pointer.product, pointer.market): pointer for pointer in pointers}


class _Loader:
    """Compiles a source's documents, or reuses what some served tables hold, and lists those that are corrupt."""

    def __init__(self, source: LiveSource, served: list[CompiledPolicy]) -> None:
        self.corrupt: list[Pointer | PeriodPointer] = []
        self._source = source
        self._experiments = {
            (table.experiment.pointer, table.pointer): table.experiment for table in served if table.experiment
        }
        others = [*(table.shadow for table in served), *(each.version for each in self._experiments.values())]
        self._policies = {table.pointer: table for table in filter(None, [*served, *others])}

    def policy(self, pointer: Pointer) -> CompiledPolicy | None:
        """The compiled policy, or None if it is missing or invalid."""
        if compiled := self._policies.get(pointer):
            return compiled
        with suppress(ValidationError):
            return compile_policy(pointer, Policy.model_validate_json(self._source.document(pointer) or ""))
        return None

    def required(self, pointer: Pointer) -> CompiledPolicy | None:
        """Like `policy`, but a failure is listed."""
        if (compiled := self.policy(pointer)) is None:
            self.corrupt.append(pointer)
        return compiled

    def experiment(
        self, pointer: PeriodPointer, live: CompiledPolicy, version_arm: Pointer | None
    ) -> CompiledExperiment | None:
        """The compiled period, or None if it cannot be served beside this live table."""
        if compiled := self._experiments.get((pointer, live.pointer)):
            return compiled
        version = version_arm and self.required(version_arm)
        if version_arm and not version:
            return None
        try:
            period = Period.model_validate_json(self._source.document(pointer) or "")
            return CompiledExperiment(pointer, period, live, version)
        except ValueError:
            self.corrupt.append(pointer)
            return None
